"""Reads the settings of the two components that are more than a type, for `validate` and for a call alike."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from stockpot.connections.addresses import Address, address_of, addresses_in
from stockpot.errors import BadValue
from stockpot.values import Json, is_file, preview
from stockpot.values.durations import parse_duration

MESSAGE_ID = re.compile(r"<[!-;=?-~]{1,900}>")

_MOST_REFERENCES = 20


def people_in(value: Json) -> list[Address]:
    """What is still an expression is passed over."""
    match value:
        case str():
            return addresses_in(value)
        case list():
            return [person for each in value for person in people_in(each)]
        case {"address": str(address)} if isinstance(name := value.get("name") or "", str):
            return [address_of(name, address)]
    if value is None or value is ... or (isinstance(value, dict) and "address" in value and ... in value.values()):
        return []
    raise BadValue(f"{preview(value)} should be an address, `{{name, address}}`, or a list of those.")


def one_person_in(value: Json) -> Address | None:
    if len(people := people_in(value)) > 1:
        raise BadValue(f"{preview(value)} has {len(people)} addresses, but a mail is from one.")
    return people[0] if people else None


def files_in(value: Json) -> list[Json]:
    if isinstance(value, list):
        return [file for each in value for file in files_in(each)]
    if value is None or value is ...:
        return []
    if not is_file(value):
        raise BadValue(f"{preview(value)} is not a file. `export` makes one of any value.")
    return [value]


def thread_of(value: Json) -> list[str]:
    """The Message-IDs that a reply refers to, with the one that it answers last."""
    if isinstance(value, dict) and "messageId" in value:
        earlier = value["references"] if isinstance(value.get("references"), list) else []
        ids = [each for each in (*earlier, value["messageId"]) if isinstance(each, str) and MESSAGE_ID.fullmatch(each)]
        return ids[:1] + ids[1:][-_MOST_REFERENCES:] if value["messageId"] in ids else []
    if value in (None, ""):
        return []
    if isinstance(value, str) and MESSAGE_ID.fullmatch(id := f"<{value.strip().removeprefix('<').removesuffix('>')}>"):
        return [id]
    raise BadValue(f"{preview(value)} should be a message from `mailbox`, or a Message-ID like `<17@example.com>`.")


def day_of(since: Json) -> date:
    with suppress(ValueError):
        if isinstance(since, str) and "-" in since:
            return datetime.fromisoformat(since.strip()).date()
    with suppress(BadValue):
        return (datetime.now(UTC) - timedelta(seconds=parse_duration(since))).date()
    raise BadValue(f"{preview(since)} should be a day, like `2026-03-01`, or how long ago, like `7d`.")
