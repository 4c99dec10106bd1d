"""How a recipe starts by itself, and how many of its runs go at once."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stockpot.language.recipe import Identifier, RecipeName, Written
from stockpot.values import Json, preview

EndStatus = Literal["completed", "failed", "canceled"]
END_FIELDS = ("runId", "recipe", "status", "output", "error")

_SHORTHANDS = ("@yearly", "@monthly", "@weekly", "@daily", "@hourly")
_FIELD = r"(\*|\w+(-\w+)?)(/\d+)?"


def _cron(text: str) -> str:
    fields = text.split()
    if text in _SHORTHANDS:
        return text
    how = "It has five fields, minute to weekday, as in `0 9 * * 1-5`."
    if (
        len(fields) != 5
        or not all(re.fullmatch(rf"{_FIELD}(,{_FIELD})*", each) for each in fields)
        or re.search(r"(\b|\d)LW?\b", text.upper())
    ):
        raise ValueError(f"{preview(text)} is not a cron expression. {how}")
    try:
        CronSim(text, datetime(2026, 1, 1, tzinfo=UTC))
    except CronSimError as error:
        raise ValueError(f"{preview(text)} is not a cron expression: {str(error).lower()}. {how}") from None
    if fields[2] != "*" and fields[4] != "*":
        raise ValueError(
            f"{preview(text)} names days of the month and of the week. To cron that means either and to Temporal both. "
            "Write two starts, or check the day in a node."
        )
    return " ".join(fields)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{preview(name)} is not a time zone. Use a name such as `Europe/Paris`.") from None
    return name


def _listed(value: Json) -> Json:
    if value in (None, []):
        raise ValueError("It is empty, so no run would match. Name at least one, or remove the key to match any.")
    return value if isinstance(value, list) else [value]


_Statuses = Annotated[list[EndStatus], BeforeValidator(_listed, json_schema_input_type=EndStatus | list[EndStatus])]
_Recipes = Annotated[list[RecipeName], BeforeValidator(_listed, json_schema_input_type=str | list[str])]


class RunEnd(Written):
    """The ends that a start is for. A list that is left out matches any."""

    status: _Statuses = Field(default_factory=list, exclude_if=lambda statuses: not statuses)
    recipe: _Recipes = Field(default_factory=list, exclude_if=lambda recipes: not recipes)


class Webhook(Written):
    verify: Literal["github", "standard", "token"]
    secret: Identifier


class Start(Written):
    cron: Annotated[str, AfterValidator(_cron)] | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    overlap: Literal["skip", "buffer_one", "buffer_all", "cancel_other", "allow_all"] = "skip"
    webhook: Webhook | None = None
    # The release before reads stored plans and schedules too, and refuses a key that it does not know.
    run: RunEnd | None = Field(None, exclude_if=lambda run: run is None)
    when: Json = Field(True, alias="if")
    input: Json = None

    model_config = {"serialize_by_alias": True}

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [f"`{kind}`" for kind in ("cron", "webhook", "run") if getattr(self, kind) is not None]
        if not kinds:
            raise ValueError("A start has either `cron` or `webhook` or `run`. For any run's end, write `run: {}`.")
        if len(kinds) > 1:
            raise ValueError(f"A start is of one kind, but this has {' and '.join(kinds)}. Write a start for each.")
        if self.cron and self.when is not True:
            raise ValueError("`if` goes with `webhook` or `run`. Put a condition for a cron start on a node.")
        if not self.cron and (self.timezone, self.overlap) != ("UTC", "skip"):
            raise ValueError("`timezone` and `overlap` go with `cron`. To limit runs, use `concurrency`.")
        return self


class Concurrency(Written):
    key: Json = ""
    limit: int = Field(1, ge=1, le=100_000)
