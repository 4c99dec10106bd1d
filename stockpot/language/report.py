"""Collects everything that is wrong with a document, each with its place."""

from pydantic import ValidationError

from stockpot.errors import Problem
from stockpot.language.document import Document
from stockpot.validation import Model, explain, keys_of
from stockpot.values import Json, Path


class Report:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.errors: list[Problem] = list(document.problems)
        self.warnings: list[Problem] = []

    def error(self, path: Path, message: str, *, at_key: bool = False) -> None:
        self.errors.append(self._document.problem(path, message, at_key=at_key))

    def warn(self, path: Path, message: str) -> None:
        self.warnings.append(self._document.problem(path, message))

    def read(self, model: type[Model], value: Json, path: Path) -> Model | None:
        """`value` as `model`. Keys that are wrong are reported and left out, so that the rest can be checked."""
        try:
            return model.model_validate(value)
        except ValidationError as invalid:
            errors = invalid.errors()
        for error in errors:
            message = explain(error, path, keys_of(model))
            self.error((*path, *error["loc"]), message, at_key=error["type"] == "extra_forbidden")
        if not isinstance(value, dict):
            return None
        wrong = {error["loc"][0] for error in errors if error["loc"]}
        try:
            return model.model_validate({key: item for key, item in value.items() if key not in wrong})
        except ValidationError:
            return None
