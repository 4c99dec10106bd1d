"""Turns large values into pieces. Of a list or a text that has grown since an earlier step, it cuts only the end."""

from dataclasses import dataclass

from pydantic_core import to_json
from sqlalchemy import Connection

from stockpot.store import pieces
from stockpot.values import Json
from stockpot.values.cutting import cut
from stockpot.values.measuring import FEW_KEYS, LARGE, begins_with

FILE_MARK = "contentType"
"""Any value with a file in it has this word."""

_REMEMBERED = 4
_LONG_LIST = 8


@dataclass(frozen=True)
class Cut:
    name: str
    may_hold_files: bool


@dataclass(frozen=True)
class _Stretch:
    """Of a value's JSON: the pieces that are known, and the text that follows them."""

    value: Json
    known: list[str]
    text: bytes
    may_hold_files: bool


class Cutter:
    def __init__(self, db: Connection, memo: list[tuple[str, _Stretch]]) -> None:
        """`memo` is its own to write. It goes from one step of a run to the next."""
        self._db, self._memo = db, memo
        self.texts = pieces.Texts()

    def cut(self, value: Json, *, is_large: bool = False) -> Cut | None:
        """Gives None for a value that is small. One that was cut before `is_large`, whatever its size."""
        stretches = self._stretches(value)
        if not is_large and sum(LARGE if each.known else len(each.text) for each in stretches) < LARGE:
            return None
        leaves: list[str] = []
        ends: list[_Stretch] = []
        for each in stretches:
            *new, last = cut(each.text)
            known = each.known + [self.texts.add_piece(piece) for piece in new]
            leaves += [*known, self.texts.add_piece(last)]
            if known and isinstance(each.value, list | str):
                ends.append(_Stretch(each.value, known, bytes(last), each.may_hold_files))
        name = self.texts.join(leaves)
        for end in ends:
            others = [each for each in self._memo if not begins_with(end.value, each[1].value)]
            self._memo[:] = [(name, end), *others][:_REMEMBERED]
        return Cut(name, any(each.may_hold_files for each in stretches))

    def _stretches(self, value: Json) -> list[_Stretch]:
        if type(value) is not dict or len(value) > FEW_KEYS or not any(map(_is_long_list, value.values())):
            return [self._stretch(value)]
        stretches, text = [], b"{"
        for key, each in value.items():
            text += to_json(key) + b":"
            if _is_long_list(each):
                stretches += [_whole(None, text), self._stretch(each)]
            text = b"," if _is_long_list(each) else text + to_json(each) + b","
        return [*stretches, _whole(None, text[:-1] + b"}")]

    def _stretch(self, value: Json) -> _Stretch:
        for name, end in self._memo:
            # The step that cut it may have been rolled back.
            if begins_with(value, end.value) and self.texts.has(self._db, name):
                more = value[len(end.value) :]
                comma = b"," if more and isinstance(value, list) else b""
                text = end.text[:-1] + comma + to_json(more)[1:]
                return _Stretch(value, end.known, text, end.may_hold_files or FILE_MARK.encode() in text)
        return _whole(value, to_json(value))


def _whole(value: Json, text: bytes) -> _Stretch:
    return _Stretch(value, [], text, FILE_MARK.encode() in text)


def _is_long_list(value: Json) -> bool:
    return type(value) is list and len(value) >= _LONG_LIST
