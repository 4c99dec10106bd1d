import asyncio

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.multipart import MOST_PARTS, read_multipart
from stockpot.errors import BadValue, StockpotError, TooLarge
from stockpot.values import dumps, limits

TYPE = "multipart/form-data; boundary=B"


def read(body, content_type=TYPE, step=1 << 20):
    async def chunks():
        for start in range(0, len(body), step):
            yield body[start : start + step]

    async def save(name, media_type, content):
        return {"name": name, "type": media_type, "content": b"".join([chunk async for chunk in content]).hex()}

    return asyncio.run(read_multipart(chunks(), content_type, save))


def body_of(*parts):
    head = b"--B\r\nContent-Disposition: form-data; "
    return b"".join(head + headers + b"\r\n\r\n" + content + b"\r\n" for headers, content in parts) + b"--B--\r\n"


SAMPLE = body_of(
    (b'name="a"', b"1"),
    (b'name="f"; filename="x.csv"\r\nContent-Type: text/csv', b"\r\n--\r\n"),
    (b'name="a"\r\nContent-Type: text/plain; charset=iso-8859-1', b"\xe9"),
)
NAMES = st.text(st.characters(min_codepoint=32, codec="utf-8", exclude_characters="%\\"), min_size=1, max_size=9)


@given(NAMES, st.text(st.characters(codec="utf-8")), NAMES, st.binary(), st.integers(1, 99))
def test_what_a_client_sends_is_read_back_however_it_is_cut(name, text, file_name, content, step):
    sent = httpx.Request("POST", "/", data={name: f"<{text}>"}, files={"the file!!": (file_name, content, "a/b")})

    assert read(sent.read(), sent.headers["content-type"], step) == {
        name: f"<{text}>",
        "the file!!": {"name": file_name, "type": "a/b", "content": content.hex()},
    }


def test_a_repeated_name_is_a_list_and_text_is_read_in_its_charset():
    assert read(SAMPLE)["a"] == ["1", "é"]


def test_a_file_field_that_was_left_empty_is_left_out_but_an_empty_file_is_not():
    parts = [(b'name="none"; filename=""', b""), (b'name="empty"; filename="e"', b""), (b'name="text"', b"")]

    assert read(body_of(*parts, (b'name="nameless"; filename=""', b"x"))).keys() == {"empty", "text", "nameless"}


@pytest.mark.parametrize("written", [b"filename*=UTF-8''%C3%A9.txt", b'filename="\xe9.txt"', b"FILENAME=\xc3\xa9.txt"])
def test_a_file_has_its_name_however_that_is_written(written):
    assert read(body_of((b"name=f; " + written, b"x")))["f"]["name"] == "é.txt"


def test_a_body_that_is_cut_short_anywhere_is_refused():
    for length in range(len(SAMPLE) - 2):
        with pytest.raises(BadValue, match="ends before its closing boundary"):
            read(SAMPLE[:length])


@pytest.mark.parametrize(
    ("body", "content_type", "error", "words"),
    [
        (SAMPLE, "multipart/form-data", BadValue, "no `boundary`"),
        (body_of((b"size=1", b"")), TYPE, BadValue, "with a `name`"),
        (body_of((b"name=a", b"\xff")), TYPE, BadValue, "The field `a` cannot be read"),
        (body_of((b"name=" + b"a" * 5_000, b"")), TYPE, BadValue, "header size"),
        (body_of((b"name=a" + b"\r\nA: b" * 9, b"")), TYPE, BadValue, "header count"),
        (body_of(*[(b"name=a", b"")] * (MOST_PARTS + 1)), TYPE, TooLarge, "1,000 parts"),
        (body_of(*[(b"name=a", b"x" * (limits.VALUE_BYTES // 2 + 1))] * 2), TYPE, TooLarge, "16 MiB"),
    ],
)
def test_a_refusal_says_why(body, content_type, error, words):
    with pytest.raises(error, match=words):
        read(body, content_type)


@given(st.lists(st.tuples(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.binary(max_size=5)), max_size=3))
def test_a_damaged_body_gives_json_or_an_error_of_ours(damages):
    body = bytearray(SAMPLE)
    for start, length, replacement in damages:
        body[start : start + length] = replacement
    try:
        assert dumps(read(bytes(body), step=7)).startswith("{")
    except StockpotError as error:
        assert dumps(error.message)
