"""A recipe as it is written. Nodes and triggers are read one by one, so that one mistake does not hide the next."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from stockpot.values import Json, is_number, preview
from stockpot.values.durations import DAY, Duration


def _matching(pattern: str, rule: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{preview(text)} {rule}")
        return text

    return AfterValidator(check)


IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]{0,127}"
RECIPE_NAME = r"(?!stockpot\.)[A-Za-z0-9][A-Za-z0-9_.-]{0,99}"

Identifier = Annotated[str, _matching(IDENTIFIER, "is not an identifier. Use letters, digits and `_`.")]
RECIPE_NAME_RULE = (
    "is not a recipe name. Use up to 100 letters, digits, `-`, `_` and `.`. "
    "Start with a letter or digit, and not with `stockpot.`."
)
RecipeName = Annotated[str, _matching(RECIPE_NAME, RECIPE_NAME_RULE)]
Positive = Annotated[Duration, Field(gt=0)]


class Written(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)


def _flag_as_share(value: Json) -> Json:
    return float(value) if isinstance(value, bool) else value


class Retry(Written):
    max: int = Field(3, ge=0, le=1_000)
    delay: Duration = 1
    backoff: float = Field(2, ge=1, le=100)
    max_delay: Duration = 60
    # These two are stored only if they are used, as the release before refuses a plan that has them.
    jitter: Annotated[float, BeforeValidator(_flag_as_share)] = Field(0, ge=0, le=1, exclude_if=lambda share: not share)
    when: Json = Field(None, alias="if", exclude_if=lambda test: test is None)

    model_config = ConfigDict(serialize_by_alias=True)

    def pause_after(self, attempts: int, chance: float = 0) -> float:
        """`chance` is from 0 to 1."""
        pause = min(self.delay * self.backoff ** min(attempts - 1, 100), max(self.max_delay, self.delay))
        return pause * (1 - self.jitter * chance)


LONGEST_PERIOD = 31 * DAY


class Throttle(Written):
    limit: int = Field(ge=1, le=1_000_000)
    per: Annotated[Positive, Field(le=LONGEST_PERIOD)] = 1
    key: str | None = Field(None, min_length=1, max_length=200)


class Parse(Written):
    path: str = Field("", alias="from")
    format: Literal["json"] = "json"
    json_schema: Json = Field(None, alias="schema")

    model_config = ConfigDict(serialize_by_alias=True)


class Pending(Written):
    timeout: Positive = DAY
    poll: bool = True
    poll_interval: Positive = 30
    done: Json = Field(None, exclude_if=lambda test: test is None)
    failed: Json = Field(None, exclude_if=lambda test: test is None)
    poll_url: str | None = Field(None, min_length=1, exclude_if=lambda url: url is None)

    @property
    def templates(self) -> dict[str, Json]:
        return {"done": self.done, "failed": self.failed, "poll_url": self.poll_url}


def _count_as_retry(value: Json) -> Json:
    return {"max": value} if is_number(value) else {"max": 0} if value is False else value


def _flag_as_pending(value: Json) -> Json:
    return {} if value is True else None if value is False else value


class Undo(Written):
    """The keys of a node that say what to do, and not when."""

    use: str
    settings: Annotated[dict[str, Json], BeforeValidator(lambda value: {} if value is None else value)] = Field(
        {}, alias="with"
    )
    retry: Annotated[Retry | None, BeforeValidator(_count_as_retry)] = None
    timeout: Positive | None = None
    pending: Annotated[Pending | None, BeforeValidator(_flag_as_pending)] = Pending()
    queue: str | None = Field(None, min_length=1, max_length=200)
    local: StrictBool = False
    throttle: Throttle | None = None


class NodeDefinition(Undo):
    name: str | None = None
    after: Annotated[list[str], BeforeValidator(lambda value: value if isinstance(value, list) else [value])] = []
    join: Literal["any", "all"] = "any"
    when: Json = Field(True, alias="if")
    parse: Parse | None = None
    catch: dict[str, Json] = {}
    undo: Undo | None = None
    nodes: dict[str, Json] | None = None
    output: Json = None
    last: dict[str, Json] | None = Field(None, alias="finally")


class TriggerDefinition(Written):
    on: str
    node: str | None = None
    when: Json = Field(True, alias="if")
    run: RecipeName
    input: Json = None
    max: int | None = Field(None, ge=1)
    wait: StrictBool = False


class Recipe(Written):
    name: RecipeName | None = None
    description: str = ""
    inputs: dict[str, Json] | None = None
    nodes: dict[str, Json] | None = None
    output: Json = None
    last: dict[str, Json] | None = Field(None, alias="finally")
    triggers: dict[str, Json] = {}
    start: Annotated[list[Json], BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)] = []
    concurrency: dict[str, Json] | None = None
    local: StrictBool = False
    mcp: StrictBool = False
