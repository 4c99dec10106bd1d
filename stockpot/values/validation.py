"""Pydantic's errors, reworded to give the place, the value and the way out."""

import re
from collections.abc import Iterable
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stockpot.errors import BadValue, suggest
from stockpot.values import Json, Path, dotted, preview

Model = TypeVar("Model", bound=BaseModel)


def keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def explain(error: ErrorDetails, at: Path, keys: Iterable[str] = ()) -> str:
    """One sentence on `error`, which is about a value at `at` that may have the given keys."""
    path = (*at, *error["loc"])
    owner = dotted(path[:-1]) or "The top level"
    match error["type"]:
        case "extra_forbidden":
            hint = suggest(str(path[-1]), keys) if len(error["loc"]) == 1 else ""
            return f"{owner} has the unknown key `{path[-1]}`.{hint}"
        case "missing" if error["loc"]:
            return f"{owner} needs the key `{path[-1]}`."
        case "missing":
            return "The body is empty, but should be JSON."
        case "value_error":
            return f"{dotted(path)}: {error['ctx']['error']}" if path else str(error["ctx"]["error"])
        case "model_type" | "dict_type" | "model_attributes_type":
            wanted = "should be an object of keys and values"
        case "too_short":
            wanted = f"should have at least {_items(error['ctx']['min_length'])}"
        case "too_long":
            wanted = f"should have at most {_items(error['ctx']['max_length'])}"
            wanted += f", not {count:,}" if (count := error["ctx"].get("actual_length")) else ""
        case _:
            wanted = re.sub(r"^(Input |String |\w+ (?=should ))", "", error["msg"])
    return f"{dotted(path) or 'The value'} is {preview(error['input'])}, but {wanted}."


def _items(count: int) -> str:
    return "1 item" if count == 1 else f"{count:,} items"


def parse_settings(model: type[Model], settings: Json) -> Model:
    """A node's rendered `with`, checked against what its component takes."""
    try:
        return model.model_validate(settings)
    except ValidationError as invalid:
        reasons = (explain(error, ("with",), keys_of(model)) for error in invalid.errors()[:10])
        raise BadValue(" ".join(reasons), code="invalid_settings") from None
