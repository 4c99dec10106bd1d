"""A `form` start."""

from stockpot.language.recipe import Identifier, Written


class Form(Written):
    secret: Identifier | None = None

    @property
    def secrets(self) -> dict[str, str]:
        """The names of those that it needs, by its keys."""
        return {"secret": self.secret} if self.secret else {}
