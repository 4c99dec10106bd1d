"""The settings that `state` and `dedupe` share."""

from collections.abc import Iterator

from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw
from stockpot.secrets.custody import seal_early
from stockpot.secrets.sealing import masked
from stockpot.values import Json, preview
from stockpot.values.durations import parse_duration

KEY_CHARS = 256


def without_secrets(value: Json) -> Json:
    """A sealed reference would not open in a later run, nor equal the one that that run has for the same secret."""
    return masked(seal_early(value))


def check_key_and_ttl(key: str | None, ttl: float | None) -> None:
    if key is not None and without_secrets(key) != key:
        message = (
            "with.key holds a secret, and keys are stored in the clear. Use `secrets.NAME | hash`, or another key."
        )
        raise BadValue(message, code="invalid_settings")
    for setting, message, *_ in flaws_of_key_and_ttl({"key": key, "ttl": ttl}):
        raise BadValue(f"with.{setting}: {message}", code="invalid_settings")


def flaws_of_key_and_ttl(settings: dict[str, Json]) -> Iterator[Flaw]:
    key, ttl = settings.get("key"), settings.get("ttl")
    if key == "":
        yield "key", "It is empty, but should name what is remembered."
    elif isinstance(key, str) and len(key) > KEY_CHARS:
        yield "key", f"It has {len(key):,} characters, which is over the limit of {KEY_CHARS}. `| hash` shortens it."
    elif isinstance(key, str) and min(key) < " ":
        yield "key", f"{preview(key)} has a control character, such as a line's end. `| trim` or `| hash` removes it."
    try:
        if ttl not in (None, ...) and not parse_duration(ttl):
            yield "ttl", "With 0, nothing would be remembered. Leave it out to remember for ever."
    except BadValue as error:
        yield "ttl", error.message
