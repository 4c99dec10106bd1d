"""The names of time zones with which feeds and mail end a date, though their standards know only a few."""

import re

_OFFSETS = {
    "WET": "+0000",
    **dict.fromkeys(("CET", "MEZ", "MET", "WEST", "BST"), "+0100"),
    **dict.fromkeys(("CEST", "MESZ", "MEST", "EET", "SAST"), "+0200"),
    **dict.fromkeys(("EEST", "MSK"), "+0300"),
    **dict.fromkeys(("HKT", "SGT", "AWST"), "+0800"),
    **dict.fromkeys(("JST", "KST"), "+0900"),
    "AEST": "+1000",
    "AEDT": "+1100",
    "NZST": "+1200",
    "NZDT": "+1300",
}
_STANDARD = re.compile("UTC?|GMT|[ECMP][SD]T|[AP]M")
_NAMED = re.compile(r"(?<=:\d\d) +([A-Za-z]{2,5})\s*$")


def with_offset(date: str) -> str | None:
    """The date with a number in place of such a name. None for an unknown one, which would be taken for UTC."""
    if not (found := _NAMED.search(date)) or _STANDARD.fullmatch(name := found[1].upper()):
        return date
    return f"{date[: found.start()]} {_OFFSETS[name]}" if name in _OFFSETS else None
