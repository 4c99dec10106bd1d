"""From bytes to plain values. A document is large and somebody else's, so this is quick and lenient."""

import json
import re
from dataclasses import dataclass
from typing import NoReturn

from stockpot.errors import BadValue, Invalid, Problem
from stockpot.values import Json, clip, limits, without_lone_surrogates
from stockpot.values.labels import opens_as_json
from stockpot.values.text import decode

DEEPEST = 500
MOST_MERGED = 2_000_000

_WORDS = {"": None, "~": None} | {
    spell(word): value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spell in (str.lower, str.title, str.upper)
}
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,30})(\.[0-9]{1,30})?")
# YAML forbids these or takes them for line breaks, and descriptions that were pasted from elsewhere have them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_SURROGATES = re.compile(r"(?<!\\)(?:\\u[dD][89a-fA-F][0-9a-fA-F]{2})+")
_BLOCK_START = re.compile(r"[|>][+-]?\r?\n\s*")
_MARKUP = re.compile(r"\s*<[!?A-Za-z]")
_TOO_DEEP = "The document is nested too deeply to be read."


def parse(content: bytes) -> tuple[Json, list[Problem]]:
    """With warnings. An alias gives the same object as its anchor, so nothing may walk the value without a bound."""
    if content.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        refuse("This is a compressed file. Unpack it, and give the OpenAPI document that is in it.")
    try:
        text = decode(content)
    except BadValue as error:
        refuse(error.message)
    if _MARKUP.match(text):
        refuse(
            "This is an HTML or XML page, not an OpenAPI document. Give the JSON or YAML file itself: a page of "
            "documentation usually links to it, and a repository has it as the raw file."
        )
    if text.lstrip().startswith(("//", "/*")):
        refuse("The document starts with a comment, which JSON does not have. Remove it.", 1)
    if not opens_as_json(text):
        return _yaml(text)
    try:
        return _json(text)
    except json.JSONDecodeError as error:
        try:
            return _yaml(text)  # which takes a comma too many, and keys without quotes
        except Invalid:
            refuse(f"This is not valid JSON: {error.msg.removesuffix(' at')}.", error.lineno, error.colno)


def refuse(message: str, line: int | None = None, column: int | None = None) -> NoReturn:
    raise Invalid([Problem("", message, line, column)]) from None


def _repeated(key: str, line: int | None = None) -> Problem:
    return Problem("", f"The key {json.dumps(clip(key, 100))} is repeated in its object. The last one counts.", line)


def _json(text: str) -> tuple[Json, list[Problem]]:
    warnings: list[Problem] = []

    def mapping(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
        if len(whole := dict(pairs)) < len(pairs):
            warnings.extend(_repeated(key) for key, value in pairs if whole[key] is not value)
        return whole

    decoder = json.JSONDecoder(
        strict=False, object_pairs_hook=mapping, parse_float=_plain, parse_int=_plain, parse_constant=str
    )
    try:
        return decoder.decode(without_lone_surrogates(text).decode()), warnings
    except RecursionError:
        refuse(_TOO_DEEP)


def _plain(text: str) -> Json:
    """A number is one only if it would be written the same again, so the version 1.10 stays what it is."""
    if text in _WORDS:
        return _WORDS[text]
    if not (number := _NUMBER.fullmatch(text)):
        return text
    value = float(text) if number[1] else int(text)
    return value if repr(value) == text else text


def _yaml(text: str) -> tuple[Json, list[Problem]]:
    import yaml  # type: ignore[import-untyped]

    builder = _Builder()
    try:
        documents = builder.read(getattr(yaml, "CBaseLoader", yaml.BaseLoader)(_for_libyaml(text)))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        if "nesting depth" in error.problem:
            refuse(_TOO_DEEP, mark.line + 1)
        if found := re.search(r"^ *[\w$-]*[:-]\u00a0", text, re.MULTILINE):  # noticed only on a later line
            line = text.count("\n", 0, found.start()) + 1
            refuse("This is a no-break space, which YAML takes for text. Use a plain one.", line, len(found[0]))
        hint = _hint("".join(text.splitlines()[mark.line : mark.line + 1]))
        refuse(f"This is not valid YAML: {error.problem}.{hint}", mark.line + 1, mark.column + 1)
    if len(documents) > 1:
        refuse("There are several YAML documents here. Keep one in each file.")
    return next(iter(documents), None), builder.warnings


def _for_libyaml(text: str) -> str:
    """It refuses the pair of escapes in which JSON spells an emoji, and a tab at the start of a block of text."""
    text = _SURROGATES.sub(lambda escapes: clip(json.loads(f'"{escapes[0]}"'), limits.MIB), _UNPRINTABLE.sub(" ", text))
    return _BLOCK_START.sub(lambda start: re.sub(r" \t[ \t]*", " ", start[0]), text) if "\t" in text else text


def _hint(line: str) -> str:
    if line.startswith("```"):
        return " The line is a Markdown fence: remove it, and the one that closes it."
    if "\t" in line:
        return " The line has a tab: YAML is indented with spaces."
    return " Check the indentation, and put text that holds `: ` or `#` in quotes."


@dataclass(slots=True)
class _Open:
    """A list or an object whose end has not come yet."""

    value: Json
    key: str | None = None


class _Builder:
    """Works on the parser's events, since PyYAML's own composer overflows the C stack on deep nesting."""

    def __init__(self) -> None:
        self.warnings: list[Problem] = []
        self._anchors: dict[str, Json] = {}
        self._merged = 0

    def read(self, parser: Json) -> list[Json]:
        from yaml import events

        stack = [top := _Open([])]
        for event in iter(parser.get_event, None):
            kind = type(event)
            if kind is events.ScalarEvent:
                is_key = top.key is None and type(top.value) is dict
                value = event.value if is_key or event.style or event.tag else _plain(event.value)
            elif kind is events.MappingStartEvent or kind is events.SequenceStartEvent:
                value = {} if kind is events.MappingStartEvent else []
            elif kind is events.MappingEndEvent or kind is events.SequenceEndEvent:
                if type(ended := stack.pop().value) is dict and "<<" in ended:
                    self._merge(ended)
                top = stack[-1]
                continue
            elif kind is events.AliasEvent:
                self._add(top, self._aliased(event), event)
                continue
            else:
                continue
            if event.anchor:
                self._anchors[event.anchor] = value
            self._add(top, value, event)
            if kind is not events.ScalarEvent:
                stack.append(top := _Open(value))
                if len(stack) > DEEPEST:
                    refuse(_TOO_DEEP, event.start_mark.line + 1)
        return [each for each in top.value if each is not None]

    def _add(self, top: _Open, value: Json, event: Json) -> None:
        if top.key is not None:
            top.value[top.key], top.key = value, None
        elif type(top.value) is list:
            top.value.append(value)
        else:
            top.key = "" if isinstance(value, dict | list) else str(value)
            if top.key in top.value:
                self.warnings.append(_repeated(top.key, event.start_mark.line + 1))

    def _aliased(self, event: Json) -> Json:
        if event.anchor not in self._anchors:
            name = clip(event.anchor, 100)
            refuse(f"The alias `*{name}` has no anchor `&{name}` above it.", event.start_mark.line + 1)
        return self._anchors[event.anchor]

    def _merge(self, mapping: dict[str, Json]) -> None:
        sources = mapping.pop("<<")
        for source in sources if isinstance(sources, list) else [sources]:
            fields = source if isinstance(source, dict) else {}
            self._merged += 1 + len(fields)
            if self._merged > MOST_MERGED:
                refuse(f"The document's `<<` keys copy more than the limit of {MOST_MERGED:,} values.")
            mapping |= {key: value for key, value in fields.items() if key not in mapping}
