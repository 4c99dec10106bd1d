"""Expressions: Jinja's syntax, evaluated over JSON values within a budget.

Jinja parses; the tree then becomes nested functions here instead of being compiled to Python. That way nothing but
the listed constructs can run, every step is counted, and thousands of nodes cost little compile time in a workflow.
"""

from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.evaluate import render
from stockpot.language.expressions.missing import NOTHING, Missing
from stockpot.language.expressions.syntax import is_template, parse, reads_of, templates_in
from stockpot.language.expressions.variables import Read

__all__ = ["NOTHING", "Budget", "Missing", "Read", "is_template", "parse", "reads_of", "render", "templates_in"]
