"""The demo: a recipe, and the sample users that the gateway serves for it."""

from importlib.resources import files

NAME = "user-report"
RECIPE = files(__name__).joinpath(f"{NAME}.yaml").read_text(encoding="utf-8")
USERS = [
    {"id": 1, "name": "basil", "email": "basil@example.com", "team": {"name": "Stocks"}},
    {"id": 2, "name": "sorrel", "email": "sorrel@example.com", "team": {"name": "Sauces"}},
    {"id": 3, "name": "thyme", "email": "thyme@example.com", "team": {"name": "Soups, cold"}},
]
