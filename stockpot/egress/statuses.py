"""What an HTTP status means to a node."""

from collections.abc import Sequence


def is_accepted(status: int, ok: int | str | Sequence[int | str]) -> bool:
    """`ok` has statuses, and classes such as `2xx`."""
    listed = [ok] if isinstance(ok, int | str) else ok
    return any(str(each) in (str(status), f"{status // 100}xx") for each in listed)


def is_passing(status: int) -> bool:
    return status in (408, 429) or status >= 500
