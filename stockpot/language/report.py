"""Collects everything that is wrong with a document, each with its place."""

import re
from collections.abc import Iterable
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stockpot.errors import Problem, suggest
from stockpot.language.document import Document, Within
from stockpot.values import Json, Path, dotted, preview
from stockpot.values.schemas import schema_flaw
from stockpot.values.validation import Model, explain, keys_of

_MOST_SUGGESTIONS = 30
_UNQUOTED = r"(?i)true|false|-?\d{1,30}(\.\d{1,30})?"


class Report:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.errors: list[Problem] = list(document.problems)
        self.warnings: list[Problem] = []
        self._suggestions = 0

    def error(self, path: Path, message: str, *, at_key: bool = False) -> None:
        self.errors.append(self._document.problem(path, message, at_key=at_key))

    def warn(self, path: Path, message: str, *, within: Within | None = None) -> None:
        self.warnings.append(self._document.problem(path, message, within=within))

    def has_errors_in(self, key: str) -> bool:
        return any(error.path.partition(".")[0] == key for error in self.errors)

    def refuse(self, error: ErrorDetails, model: type[BaseModel], path: Path) -> None:
        """Report what pydantic found in the `model` at `path`."""
        at, is_unknown = (*path, *error["loc"]), error["type"] == "extra_forbidden"
        message = explain(error, path, keys_of(model))
        if is_unknown and len(error["loc"]) > 1 and (inner := _model_at(model, error["loc"][:-1])):
            message += suggest(str(at[-1]), keys_of(inner))
        if not is_unknown and error["type"] != "missing":
            hint = self.hint(at, is_mistyped=error["type"].endswith("_type"))
            # `retry: 2` and `pending: true` are short for objects, and it would mislead to ask for one.
            is_short_form = error["type"] == "model_type" and at[-1:] in (("retry",), ("pending",))
            message = (f"{dotted(at)} is {preview(error['input'])}." if is_short_form and hint else message) + hint
        self.error(at, message, at_key=is_unknown)

    def hint(self, path: Path, *, is_mistyped: bool = False) -> str:
        """A sentence, with its leading space, for a refused value that is empty or only looks right."""
        value = self._document.written_at(path, ...)
        if value is None:
            return " It is empty: give it a value, or remove it."
        if is_mistyped and isinstance(value, str) and re.fullmatch(_UNQUOTED, value):
            return f" In quotes it is text: write {value} without them."
        if is_mistyped and isinstance(value, str) and value.lower() in ("yes", "no", "on", "off"):
            return " Write true or false."
        return ""

    def check_schema(self, schema: Json, path: Path) -> bool:
        if flaw := schema_flaw(schema):
            hint = self.hint((*path, *flaw.partition(":")[0].split(".")), is_mistyped="not of type" in flaw)
            self.error(path, f"{dotted(path)} is not a usable JSON Schema: {flaw}.{hint}")
        return not flaw

    def suggest(self, word: str, choices: Iterable[str], *, prefix: str = "", may_list: bool = True) -> str:
        """Only for the first few mistakes: to compare each with thousands of nodes would take minutes."""
        self._suggestions += 1
        return (
            suggest(word, choices, prefix=prefix, may_list=may_list) if self._suggestions <= _MOST_SUGGESTIONS else ""
        )

    def read(self, model: type[Model], value: Json, path: Path) -> Model | None:
        """`value` as `model`. Keys that are wrong are reported and left out, so that the rest can be checked."""
        try:
            return model.model_validate(value)
        except ValidationError as invalid:
            errors = invalid.errors()
        for error in errors:
            self.refuse(error, model, path)
        if not isinstance(value, dict):
            return None
        wrong = {error["loc"][0] for error in errors if error["loc"]}
        try:
            return model.model_validate({key: item for key, item in value.items() if key not in wrong})
        except ValidationError:
            return None


def _model_at(model: type[BaseModel], place: Path) -> type[BaseModel] | None:
    """The one that reads the object at that place within `model`, as far as a plain key leads there."""
    if not place:
        return model
    field = next((each for name, each in model.model_fields.items() if (each.alias or name) == place[0]), None)
    kinds = (field.annotation, *get_args(field.annotation)) if field else ()
    inner = next((each for each in kinds if isinstance(each, type) and issubclass(each, BaseModel)), None)
    return inner and _model_at(inner, place[1:])
