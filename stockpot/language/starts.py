"""How a recipe starts by itself, and how many of its runs go at once."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stockpot.language.chats import Chat
from stockpot.language.cron import checked_cron, checked_time_zone
from stockpot.language.expressions import is_template
from stockpot.language.forms import Form
from stockpot.language.recipe import RecipeName, Written
from stockpot.language.webhooks import Webhook
from stockpot.values import Json, preview

EndStatus = Literal["completed", "failed", "canceled"]
END_FIELDS = ("runId", "recipe", "status", "output", "error")


def _listed(value: Json) -> Json:
    if value in (None, []):
        raise ValueError("It is empty, so no run would match. Name at least one, or remove the key to match any.")
    return value if isinstance(value, list) else [value]


def _expression(id: Json) -> Json:
    """The braces are optional, since a fixed id would make every delivery a repeat of the first."""
    if id is not None and not (isinstance(id, str) and id.strip()):
        raise ValueError(f"{preview(id)} would be the same for every delivery. Write an expression such as `body.id`.")
    return id if id is None or is_template(id) else f"{{{{ {id} }}}}"


_Statuses = Annotated[list[EndStatus], BeforeValidator(_listed, json_schema_input_type=EndStatus | list[EndStatus])]
_Recipes = Annotated[list[RecipeName], BeforeValidator(_listed, json_schema_input_type=str | list[str])]


class RunEnd(Written):
    """The ends that a start is for. A list that is left out matches any."""

    status: _Statuses = Field(default_factory=list, exclude_if=lambda statuses: not statuses)
    recipe: _Recipes = Field(default_factory=list, exclude_if=lambda recipes: not recipes)


class Start(Written):
    cron: Annotated[str, AfterValidator(checked_cron)] | None = None
    timezone: Annotated[str, AfterValidator(checked_time_zone)] = "UTC"
    overlap: Literal["skip", "buffer_one", "buffer_all", "cancel_other", "allow_all"] = "skip"
    webhook: Webhook | None = None
    # The release before reads stored plans and schedules too, and refuses a key that it does not know.
    run: RunEnd | None = Field(None, exclude_if=lambda run: run is None)
    form: Form | None = Field(None, exclude_if=lambda form: form is None)
    chat: Chat | None = Field(None, exclude_if=lambda chat: chat is None)
    when: Json = Field(True, alias="if")
    input: Json = None
    id: Annotated[Json, AfterValidator(_expression)] = Field(None, exclude_if=lambda id: id is None)

    model_config = {"serialize_by_alias": True}

    @model_validator(mode="before")
    @classmethod
    def _has_no_key_of_its_webhook(cls, written: Json) -> Json:
        if (
            isinstance(written, dict)
            and "webhook" in written
            and (strays := written.keys() & Webhook.model_fields.keys())
        ):
            raise ValueError(f"`{min(strays)}` is a key of `webhook`. Move it in there.")
        return written

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [kind for kind in ("cron", "webhook", "run", "form", "chat") if getattr(self, kind) is not None]
        if not kinds:
            raise ValueError(
                "A start has either `cron` or `webhook` or `run` or `form` or `chat`. "
                "For any run's end, write `run: {}`, and for a page, `form: {}` or `chat: {}`."
            )
        if len(kinds) > 1:
            raise ValueError(f"A start is of one kind, but this has `{'` and `'.join(kinds)}`. Write a start for each.")
        if not (self.webhook or self.run) and self.when is not True:
            raise ValueError(f"`if` goes with `webhook` or `run`. Put a condition for a {kinds[0]} start on a node.")
        if self.chat and self.input is not None:
            raise ValueError("A chat's input is `{message, sessionId}`. Give any other input a `default` in `inputs`.")
        if self.form and self.input is not None:
            raise ValueError("A form's input is what was filled in. Give a field a `default` in `inputs` instead.")
        if self.id is not None and not self.webhook:
            raise ValueError("`id` names a webhook's delivery, so it goes with `webhook`.")
        if not self.cron and (self.timezone, self.overlap) != ("UTC", "skip"):
            raise ValueError("`timezone` and `overlap` go with `cron`. To limit runs, use `concurrency`.")
        return self


class Concurrency(Written):
    key: Json = ""
    limit: int = Field(1, ge=1, le=100_000)
