import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from activities.builtin.data.convert import convert
from stockpot.engine.parsing import apply_parse
from stockpot.errors import BadValue
from stockpot.language.expressions import render
from stockpot.language.recipe import Parse
from stockpot.values import loads

PIECES = [
    r"\ud83d",
    r"\uD83D",
    r"\udbff",
    r"\ude00",
    r"\uDC00",
    r"\ud7ff",
    r"\ue000",
    r"\\",
    r"\"",
    "ud83d",
    "ude00",
    "é",
]
CUT, READ = r'{"note": "tasty \ud83d"}', {"note": "tasty \ufffd"}


@given(st.lists(st.sampled_from(PIECES)).map("".join))
def test_only_the_halves_of_pairs_are_replaced(escaped):
    text = f'"{escaped}"'
    wanted = json.loads(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")

    assert loads(text) == wanted
    assert loads(f"{{{text}: [{text}]}}".encode()) == {wanted: [wanted]}


@pytest.mark.parametrize("text", [r'"\ud83"', r'"\ud83d\udcxx"', '"\\ud83d\0"', r'["\ud83d", NaN]', r'"\ud83d'])
def test_what_is_not_json_is_still_refused(text):
    with pytest.raises(BadValue, match="not JSON"):
        loads(text)


async def test_every_reader_of_json_takes_one():
    assert render("{{ text | fromjson }}", {"text": CUT}) == READ
    assert apply_parse(Parse.model_validate({"from": "text"}), {"text": f"```json\n{CUT}\n```"}) == READ
    assert await convert("json", value=CUT, ctx=None) == READ
    assert await convert("json", value=f"{CUT}\n{CUT}", ctx=None) == [READ, READ]


async def test_convert_loses_no_key_to_the_replacement():
    with pytest.raises(BadValue, match="twice"):
        await convert("json", value=r'{"\ud83d": 1, "\ud83e": 2}', ctx=None)
