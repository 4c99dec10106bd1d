"""Temporal workflows: thin drivers that carry out what the engine decides."""

from workflows.delivery import DeliveryWorkflow
from workflows.recipe import RecipeWorkflow

WORKFLOWS = [RecipeWorkflow, DeliveryWorkflow]
