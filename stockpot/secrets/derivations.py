"""Finds what a template's filters and slices make of a secret, so that it can be masked as well.

The template is rendered once beforehand, and each such step is watched.
"""

from collections.abc import Mapping
from contextlib import suppress

from stockpot.errors import StockpotError
from stockpot.language.expressions import Budget, parse, templates_in
from stockpot.language.expressions.evaluate import watch
from stockpot.secrets.escapes import ESCAPES
from stockpot.values import Json

SHORTEST = 4
_LONGEST = 10_000
_MOST = 100
_DIGESTS = ("hash", "hmac", "uuid")
_WRITE_THEIR_ARGUMENTS = ("format", "fill")


def derived_from(secrets: Mapping[str, str], templates: Json, names: Mapping[str, Json]) -> dict[str, str]:
    """`secrets` has each one's name by its text. Gives the same, with the texts that are made of them."""
    tracer, budget = _Tracer(dict(secrets)), Budget()
    for _, source in templates_in(templates):
        if any(read.name == "secrets" for read in parse(source).reads):
            with suppress(StockpotError):  # rendering the template itself will say so
                watch(source, names, budget, "secrets", tracer.note)
    # If it was the tracer that ran out, the template would render, and what it has not seen would go unmasked.
    tracer.budget.step()
    return tracer.known


class _Tracer:
    def __init__(self, known: dict[str, str]) -> None:
        self.known, self.budget = known, Budget()

    def note(self, filter: str | None, operands: list[Json], result: Json) -> None:
        if filter in _DIGESTS or not isinstance(result, str | list | dict):
            return
        before = set(self._texts(operands if filter in _WRITE_THEIR_ARGUMENTS else operands[0]))
        made = [text for text in self._texts(result) if text not in before]
        if not made:
            return
        old, new = "\0".join(before), "\0".join(made)
        self.budget.step(len(self.known) * (1 + (len(old) + len(new)) // 1_000))
        for secret, name in list(self.known.items()):
            if secret in old and not any(form in new for form in _intact(secret)):
                for text in made:
                    if SHORTEST <= len(text) <= _LONGEST and len(self.known) < _MOST:
                        self.known.setdefault(text, name)

    def _texts(self, value: Json) -> list[str]:
        texts, unseen = [], [value]
        while unseen:
            if isinstance(each := unseen.pop(), str):
                texts.append(each)
            elif isinstance(each, list | dict):
                self.budget.step(1 + len(each) // 2)
                unseen += reversed(each.values() if isinstance(each, dict) else each)
        self.budget.step(sum(map(len, texts)) // 1_000)
        return texts


def _intact(secret: str) -> tuple[str, ...]:
    return secret, ESCAPES["json"](secret), ESCAPES["url"](secret)
