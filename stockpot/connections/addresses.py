"""Mail addresses, as people write them."""

import re
from typing import NamedTuple

from stockpot.connections.places import ascii_name
from stockpot.errors import BadValue
from stockpot.values import preview

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_ENTRY = re.compile(rf"(?:{_QUOTED}|[^,;])++")
_NAMED = re.compile(rf"((?:{_QUOTED}|[^<>@])*+|[^<>\s]++\s*+)<([^<>]*+)>")
_ATOM = r"[\w!#$%&'*+/=?^`{|}~-]++"
_LOCAL = re.compile(rf"{_ATOM}(?:\.{_ATOM})*+")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029]")
_LONGEST, _LONGEST_LIST = 254, 100_000


class Address(NamedTuple):
    name: str
    address: str
    """With its domain in ASCII."""


def addresses_in(text: str) -> list[Address]:
    """Between commas or semicolons. The standard library's parsers guess, and so can name someone who was not meant."""
    if len(text) > _LONGEST_LIST:
        raise BadValue(f"{preview(text)} is longer than {_LONGEST_LIST:,} characters. Send several mails.")
    return [_entry(entry.strip()) for entry in _ENTRY.findall(text) if entry.strip()]


def address_of(name: str, address: str) -> Address:
    if _CONTROL.search(name) or len(name) > _LONGEST:
        raise BadValue(f"The name {preview(name)} should be one line of up to {_LONGEST} characters.")
    local, _, domain = address.strip().rpartition("@")
    # `=?` would be read as the start of an encoded word, which can stand for any other address.
    if len(address) <= _LONGEST and _LOCAL.fullmatch(local) and "=?" not in local and (domain := ascii_name(domain)):
        return Address(name.strip(), f"{local}@{domain}")
    raise BadValue(
        f"{preview(address)} is not a mail address. Write it like `ada@example.com` or `Ada <ada@example.com>`, "
        "and put a name that has a comma in double quotes."
    )


def _entry(text: str) -> Address:
    if (named := _NAMED.fullmatch(text)) is None:
        return address_of("", text)
    name = named[1].strip()
    return address_of(re.sub(r"\\(.)", r"\1", name[1:-1]) if re.fullmatch(_QUOTED, name) else name, named[2])
