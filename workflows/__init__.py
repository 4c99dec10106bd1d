"""Temporal workflows: thin drivers that carry out what the engine decides."""

from workflows.agent import AgentWorkflow
from workflows.delivery import DeliveryWorkflow
from workflows.recipe import RecipeWorkflow

WORKFLOWS = [RecipeWorkflow, AgentWorkflow, DeliveryWorkflow]
