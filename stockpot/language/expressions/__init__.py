"""Expressions: Jinja's syntax and filters, evaluated over JSON values within a budget.

Jinja parses; the tree is then walked here instead of being compiled to Python. That way nothing but the listed
constructs can run, every step is counted, and a recipe of thousands of nodes costs no compile time in a workflow.
"""

from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.evaluate import render
from stockpot.language.expressions.missing import NOTHING, Missing
from stockpot.language.expressions.syntax import Read, is_template, parse, reads_of, templates_in

__all__ = ["NOTHING", "Budget", "Missing", "Read", "is_template", "parse", "reads_of", "render", "templates_in"]
