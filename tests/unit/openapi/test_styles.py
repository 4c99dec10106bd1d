"""Parameters in each style, and that a value stays a value."""

import random
from urllib.parse import parse_qsl, unquote

import pytest

from stockpot.egress.targets import Target
from stockpot.errors import BadValue
from stockpot.openapi.requests import http_settings
from tests.support.openapi import SERVER, V2, V3, parameter, spec_of

COLOURS = ("blue", ["blue", "black", "brown"], {"R": 100, "G": 200, "B": 150})
# The table "Style Examples" of OpenAPI 3.1.1, without what it leaves undefined.
TABLE = [
    ("matrix", False, ";color=blue", ";color=blue,black,brown", ";color=R,100,G,200,B,150"),
    ("matrix", True, ";color=blue", ";color=blue;color=black;color=brown", ";R=100;G=200;B=150"),
    ("label", False, ".blue", ".blue,black,brown", ".R,100,G,200,B,150"),
    ("label", True, ".blue", ".blue.black.brown", ".R=100.G=200.B=150"),
    ("simple", False, "blue", "blue,black,brown", "R,100,G,200,B,150"),
    ("simple", True, "blue", "blue,black,brown", "R=100,G=200,B=150"),
    ("form", False, "?color=blue", "?color=blue,black,brown", "?color=R,100,G,200,B,150"),
    ("form", True, "?color=blue", "?color=blue&color=black&color=brown", "?R=100&G=200&B=150"),
    ("spaceDelimited", False, None, "?color=blue%20black%20brown", "?color=R%20100%20G%20200%20B%20150"),
    ("pipeDelimited", False, None, "?color=blue%7Cblack%7Cbrown", "?color=R%7C100%7CG%7C200%7CB%7C150"),
    ("deepObject", True, None, None, "?color%5BR%5D=100&color%5BG%5D=200&color%5BB%5D=150"),
]


def sent(value, location="query", top=V3, **more):
    spec = spec_of(parameter("color", location, **more), path="/{color}" if location == "path" else "/", top=top)
    request = http_settings(spec.operation, {"color": value})
    return request["headers"] if location in ("header", "cookie") else request["url"].removeprefix(f"{SERVER}/")


def refusal(*arguments, **more):
    with pytest.raises(BadValue) as raised:
        sent(*arguments, **more)
    assert raised.value.code == "invalid_settings"
    return raised.value.message


@pytest.mark.parametrize(("style", "explode", "cells"), [(*row[:2], row[2:]) for row in TABLE])
def test_the_specifications_table(style, explode, cells):
    location = "query" if cells[2].startswith("?") else "path"

    found = [
        cell and sent(value, location, style=style, explode=explode) for value, cell in zip(COLOURS, cells, strict=True)
    ]

    assert found == list(cells)


@pytest.mark.parametrize(
    ("written", "query"),
    [(None, "a,b"), ("csv", "a,b"), ("ssv", "a%20b"), ("tsv", "a%09b"), ("pipes", "a%7Cb"), ("multi", "a&color=b")],
)
def test_collection_formats(written, query):
    assert sent(["a", "b"], top=V2, type="array", collectionFormat=written) == f"?color={query}"


@pytest.mark.parametrize(
    ("value", "more", "url"),
    [
        (True, {}, "?color=true"),
        (1e-7, {}, "?color=0.0000001"),
        (0, {}, "?color=0"),
        ("", {}, "?color="),
        (None, {}, ""),
        ([], {}, ""),
        (["a", None, {"b": 1}], {}, "?color=a&color=%7B%22b%22%3A1%7D"),
        (["a,b", "c"], {"explode": False}, "?color=a%2Cb,c"),
        ({"a": {"b": [1]}}, {"style": "deepObject"}, "?color%5Ba%5D%5Bb%5D%5B0%5D=1"),
        ("a/b?c=%41%&d#e+f", {"allowReserved": True}, "?color=a/b?c=%41%25%26d%23e%2Bf"),
        ({"a": None}, {"content": {"application/json": {}}}, "?color=%7B%22a%22%3Anull%7D"),
        ("a", {"content": {"application/json": {}}}, "?color=%22a%22"),
        ("a", {"content": {"text/plain": {}}}, "?color=a"),
        (["a", 1], {"schema": {"type": "string"}}, "?color=a,1"),
        ([{}], {"schema": {"type": "string"}}, "?color=%5B%7B%7D%5D"),
    ],
)
def test_a_query(value, more, url):
    assert sent(value, **more) == url


def test_headers_and_cookies():
    assert [sent(value, "header")["color"] for value in COLOURS] == list(TABLE[4][2:])
    assert [sent(value, "header", explode=True)["color"] for value in COLOURS] == list(TABLE[5][2:])
    assert sent('W/"a b"', "header") == {"color": 'W/"a b"'}
    assert sent(COLOURS[1], "cookie", explode=False) == {"Cookie": "color=blue,black,brown"}
    assert sent({"a;b": "c; admin=1\r\n", "d": "YQ=="}, "cookie") == {"Cookie": "a%3Bb=c%3B%20admin=1%0D%0A; d=YQ=="}


@pytest.mark.parametrize("value", ["", ".", "..", None, [], [None], [".."], {}])
def test_a_path_parameter_cannot_ask_for_another_path(value):
    assert refusal(value, "path").startswith("with.color is ")


def test_nor_can_it_together_with_its_neighbours():
    operation = spec_of(path="/files/{name}{suffix}").operation

    assert "another path" in refusal(".", "path", style="label")
    with pytest.raises(BadValue, match="another path"):
        http_settings(operation, {"name": ".", "suffix": "."})


def test_no_line_break_reaches_a_header_and_the_value_is_not_shown():
    message = refusal("hunter2\r\nX-Admin: 1", "header")

    assert "line break" in message
    assert "hunter2" not in message


@pytest.mark.parametrize(("location", "more"), [("header", {}), ("query", {"style": "pipeDelimited"})])
def test_an_item_cannot_become_two(location, more):
    assert "start of the next" in refusal(["a,|b"], location, **more)


def test_a_file_is_no_parameter():
    assert "where text is expected" in refusal({"id": "f", "name": "a.txt", "size": 1, "contentType": "text/plain"})


AWKWARD = [*"/?#%.,;=&+ \\\r\n\0{}[]aé🍲", "..", "%2E", "%2f"]
EVERYWHERE = spec_of(
    parameter("simple", "path"),
    parameter("label", "path", style="label", explode=True),
    parameter("matrix", "path", style="matrix", explode=True),
    parameter("joined", explode=False),
    parameter("each"),
    parameter("reserved", allowReserved=True),
    parameter("crumb", "cookie"),
    path="/a/{simple}/x{label}/{matrix}/z",
).operation


def test_values_come_back_from_the_wire():
    choose = random.Random(0)
    for _ in range(500):
        check_round_trip(["".join(choose.choices(AWKWARD, k=choose.randint(1, 4))) for _ in range(2)])


def check_round_trip(items):
    request = http_settings(EVERYWHERE, dict.fromkeys(EVERYWHERE.parameters, items))

    path, _, query = Target.parse(request["url"]).path.partition("?")
    _, first, simple, label, matrix, last = path.split("/")
    joined, _, others = query.partition("&")
    pairs = parse_qsl(others, keep_blank_values=True)
    lists = [
        simple.split(","),
        label.split(".")[1:],
        matrix.split(";matrix=")[1:],
        joined.removeprefix("joined=").split(","),
        [each.removeprefix("crumb=") for each in request["headers"]["Cookie"].split("; ")],
    ]
    assert (first, last) == ("a", "z")
    assert [list(map(unquote, each)) for each in lists] == [items] * len(lists)
    assert pairs[: len(items)] == [("each", item) for item in items]
    assert [name for name, _ in pairs[len(items) :]] == ["reserved"] * len(items)
