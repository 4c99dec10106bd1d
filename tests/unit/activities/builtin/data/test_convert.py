from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from activities.builtin.data.convert import convert
from activities.builtin.data.formats.jsonl import read_jsonl, write_jsonl
from activities.builtin.data.formats.xml_writer import write_xml
from activities.builtin.data.formats.yaml_text import read_yaml, write_yaml
from stockpot import Context
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import dumps, limits
from stockpot.values.xml import read_xml

ROWS = [{"id": "007", "name": "é"}, {"id": "2", "name": "no"}]


async def converted(value, to="json", **settings):
    if not isinstance(value, bytes):
        return await convert(to, value=value, **settings, ctx=None)

    async def chunks():
        yield value[:3]
        yield value[3:]

    async def stream(file):
        return chunks()

    file = {"id": "f", "name": "saved", "size": 1, "contentType": "text/plain"}
    ctx = Context()
    ctx.data, ctx.files = file, SimpleNamespace(stream=stream)
    return await convert(to, **settings, ctx=ctx)


@pytest.mark.parametrize("format", ["jsonl", "csv", "tsv", "yaml", "xml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
async def test_every_format_is_detected_however_it_was_saved(format, encoding, newline):
    saved = newline.join(["", *(await converted(ROWS, format)).splitlines(), "", ""]).encode(encoding)

    assert read_jsonl(await converted(saved, "jsonl")) == ROWS


async def test_a_code_page_is_never_guessed():
    saved = "id,name\n1,é€\n".encode("cp1252")

    with pytest.raises(BadValue, match=r"saved: Line 2 has the byte 0xE9.*code page.*`encoding: cp1252`"):
        await converted(saved)
    assert await converted(saved, encoding="cp1252") == [{"id": "1", "name": "é€"}]


@pytest.mark.parametrize(("declared", "actual"), [("windows-1252", "cp1252"), ("utf-16", "utf-8"), ("UTF-8", "utf-16")])
async def test_xml_may_declare_its_encoding(declared, actual):
    text = f'<?xml version="1.0" encoding="{declared}"?><a>é€</a>'

    assert await converted(text.encode(actual)) == await converted(text) == {"a": "é€"}


@pytest.mark.parametrize(
    "text",
    [
        "Error: not found",
        "Error\nThe service is down",
        "Dear all, the soup is cold\nSorry, the cook",
        "Sorry, friend\nPlease, retry.",
    ],
)
async def test_prose_is_refused(text):
    with pytest.raises(BadValue, match="Name its format"):
        await converted(text)


@pytest.mark.parametrize("format", [None, "csv", "yaml"])
@pytest.mark.parametrize("text", ["<!DOCTYPE html>\n<html>Sorry</html>", "<!-- proxy -->\n<h1>Bad Gateway</h1>"])
async def test_an_error_page_is_refused_even_where_data_was_expected(text, format):
    with pytest.raises(BadValue, match="HTML page"):
        await converted(text, from_=format)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n\n{"a": }\n', "Line 3: This is not JSON"),
        ('{"a": 1, "a": 2}', "`a` twice"),
        ("{\u201ca\u201d: 1}", "curly quotes"),
        ("a: 1\na: 2\n", "Line 2: The key `a` is repeated"),
        ("a:\n\tb: 1\n", "Line 2: .*tab"),
        ("<a>\n<b></a>", "Line 2, column 6 is not XML: mismatched tag"),
        ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "DTDs and entities are turned off"),
        ("<a>&e;</a>", "undefined entity"),
        ("a,b\n1,\0", "zero bytes"),
        ("```csv\na,b\n1,2\n```", "code fence"),
        ('// saved today\n{"a": 1}', "has a comment"),
        (b"", "saved is empty"),
    ],
)
async def test_a_refusal_names_the_cause(text, message):
    with pytest.raises(BadValue, match=message):
        await converted(text)


def test_xml_as_a_value():
    text = '<m:a xmlns:m="urn:m"><b n="1">x</b><b/><c>007</c><p>Stir <i>twice</i> a day</p></m:a>'
    b, p = [{"@n": "1", "#text": "x"}, ""], {"i": "twice", "#text": "Stir twice a day"}

    assert read_xml(text, ["c"]) == {"m:a": {"@xmlns:m": "urn:m", "b": b, "c": ["007"], "p": p}}


def test_deep_xml_names_the_limit():
    with pytest.raises(LimitExceeded, match="100 levels"):
        read_xml("<a>" * 200 + "</a>" * 200)


@pytest.mark.parametrize("count", [0, 1, 2])
async def test_xml_gives_the_same_table_however_many_rows_it_has(count):
    assert await converted(write_xml(ROWS[:count]), "csv") == await converted(ROWS[:count], "csv")


def test_what_xml_cannot_carry_is_refused():
    with pytest.raises(BadValue, match=r"U\+001B"):
        write_xml({"a": "\x1b"})


async def test_text_stays_text_in_markdown():
    rows = [{"first_name": "a|b\n<b>", "n": None}, {"first_name": "[x](y) _z_ \\", "n": 2}]

    assert (await converted(rows, "markdown")).splitlines() == [
        "| first_name | n |",
        "| --- | --- |",
        r"| a\|b<br>\<b\> |  |",
        r"| \[x\](y) \_z\_ \\ | 2 |",
    ]


def test_yaml_quotes_what_an_older_reader_would_misread():
    value = {"z": "no", "a": ["007", "12:30", "leek", 1e20]}

    assert write_yaml(value) == 'z: "no"\na:\n- "007"\n- "12:30"\n- leek\n- 1.0e+20\n'


texts = st.text() | st.sampled_from(["<<", "null", "1e3", "\u201cx\u201d", "a\u2028b", "{{ x }}"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=8,
)


@given(st.lists(values, max_size=3))
def test_yaml_and_jsonl_round_trip(value):
    assert dumps(read_yaml(write_yaml(value))) == dumps(read_jsonl(write_jsonl(value))) == dumps(value)


markup = st.text(alphabet="a1é_x0:<>&\"' ]\r\n\t😀", min_size=1)


@given(markup, markup)
def test_keys_and_text_stay_text_in_xml(key, text):
    value = {"a": {f"@{key}": text, key: text}}

    assert read_xml(write_xml(value)) == value
    assert [child.text for child in ElementTree.fromstring(write_xml(value))] == [text]


async def test_a_file_gives_its_text_or_its_base64_unparsed():
    assert await converted(b"<html>\xe9\r\n", "text", encoding="cp1252") == "<html>é\r\n"
    assert await converted(b"\x89PNG\0\xff", "base64") == "iVBORwD/"
    assert [await converted(b"", to) for to in ("text", "base64")] == ["", ""]


@pytest.mark.parametrize(
    ("value", "to", "message"),
    [(b"\x89PNG\xff", "text", "to: base64"), (b"PK\3\4\0\0", "text", "binary"), ("text", "base64", "b64encode")],
)
async def test_content_that_cannot_be_given_is_refused_with_the_way_out(value, to, message):
    with pytest.raises(BadValue, match=message):
        await converted(value, to)


async def test_a_file_is_held_to_the_limit_whatever_size_its_reference_claims(monkeypatch):
    monkeypatch.setattr(limits, "VALUE_BYTES", 8)

    assert await converted(b"123456", "base64") == "MTIzNDU2"
    with pytest.raises(LimitExceeded, match="The base64 of saved"):
        await converted(b"1234567", "base64")
