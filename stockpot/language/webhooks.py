"""A `webhook` start: how its sender proves itself, and how it is read and answered."""

from typing import Literal

from stockpot.language.recipe import Identifier, Written


class Webhook(Written):
    verify: Literal["github", "standard", "token"]
    secret: Identifier

    @property
    def secrets(self) -> dict[str, str]:
        """The names of those that it needs, by its keys."""
        return {"secret": self.secret}
