"""Cuts the `details` of an error down to their limit, and keeps their shape as far as that goes."""

from stockpot.values import Json, clip, limits, size_of

_DEEPEST = 20
_TEXT_AND_MEMBERS = ((8_000, 200), (2_000, 100), (500, 50), (200, 20), (100, 10), (50, 5), (20, 3), (20, 2), (20, 1))


def bounded(value: Json) -> Json:
    """Long texts end in `…`, and long lists and objects lose their last members."""
    for text, members in ((limits.DETAILS_BYTES, limits.DETAILS_BYTES), *_TEXT_AND_MEMBERS):
        if size_of(cut := _cut(value, text, members, _DEEPEST)) <= limits.DETAILS_BYTES:
            break
    return cut


def _cut(value: Json, text: int, members: int, depth: int) -> Json:
    if isinstance(value, str):
        return clip(value, text)
    if isinstance(value, dict | list) and not depth:
        return "…"
    if isinstance(value, list):
        return [_cut(item, text, members, depth - 1) for item in value[:members]]
    if isinstance(value, dict):
        entries = zip(range(members), value.items(), strict=False)
        return {clip(key, text): _cut(item, text, members, depth - 1) for _, (key, item) in entries}
    return value
