"""A `form` start."""

from stockpot.language.fields import of_inputs
from stockpot.language.recipe import Identifier, Written
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted

ONCE = "stockpot-once"
"""The hidden field that tells one showing of a form from every other."""


class Form(Written):
    secret: Identifier | None = None

    @property
    def secrets(self) -> dict[str, str]:
        """The names of those that it needs, by its keys."""
        return {"secret": self.secret} if self.secret else {}


def check_form(report: Report, inputs: dict[str, Json] | None, path: Path) -> None:
    """Warn of what the page cannot ask for as people would expect."""
    if not inputs:
        report.warn(path, f"{dotted(path)} is a form with no fields, only a button. Declare them in `inputs`.")
    for field in of_inputs(inputs):
        at = ("inputs", field.name)
        if field.name in (ONCE, ""):
            report.error(at, f"A form cannot have a field named `{field.name}`. Rename the input.", at_key=True)
        elif field.kind == "json":
            report.warn(at, f"{dotted(at)} has no control on a form, so people must type it as JSON. Split it up.")
        elif field.kind == "any":
            report.warn(
                at, f"{dotted(at)} has no single `type`, so a form reads 12 as a number, not as text. Give it one."
            )
