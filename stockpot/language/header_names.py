"""Expressions see headers in lower case, and services document them with capitals."""

from collections.abc import Iterator

from stockpot.language.lookups import Site
from stockpot.values import Json, Path, dotted


def miscased_headers(value: Json, path: Path) -> Iterator[tuple[Path, str]]:
    """Each place, with what to say after naming it."""
    for site in Site.within(value, path):
        keys = site.keys[site.keys[0] == "reply" :]
        if keys[:1] == ("headers",) and keys[1:] and (name := str(keys[1])) != name.lower():
            reason = f"reads `{dotted(site.keys)}`, but headers are named in lower case. Write `{name.lower()}`."
            yield site.path, reason
