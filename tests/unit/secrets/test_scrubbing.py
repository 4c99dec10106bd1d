import base64
import json
from urllib.parse import quote, quote_plus

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.secrets.scrubbing import Scrubber
from stockpot.values import clip

SECRET = 'dummy/sec ret+"é?~~>'


@pytest.mark.parametrize(
    "form",
    [
        SECRET,
        quote(SECRET, safe=""),
        quote_plus(SECRET),
        json.dumps(SECRET)[1:-1],
        base64.b64encode(SECRET.encode()).decode(),
        base64.urlsafe_b64encode(SECRET.encode()).decode(),
    ],
)
def test_every_form_is_masked_in_keys_and_values(form):
    assert Scrubber([SECRET]).value({f"<{form}>": [f"<{form}>", 1]}) == {"<***>": ["<***>", 1]}


@pytest.mark.parametrize("user", ["a", "ab", "abc"])
def test_basic_authentication_is_masked(user):
    encoded = base64.b64encode(f"{user}:{SECRET}".encode()).decode()

    assert len(Scrubber([SECRET]).text(encoded).replace("***", "")) <= 12


def test_a_message_cut_inside_the_secret_keeps_none_of_it():
    assert Scrubber([SECRET]).text(clip(f"got {SECRET}", 18)) == "got ***…"


def test_a_secret_of_digits_is_masked_as_a_number_too():
    assert Scrubber(["123456"]).value([123456, 12]) == ["***", 12]


@given(st.integers(1, 90))
async def test_a_secret_across_chunks_is_masked(size):
    content = f"{'a' * 70}{SECRET}b{SECRET}".encode()

    async def chunks():
        for start in range(0, len(content), size):
            yield content[start : start + size]

    assert b"".join([chunk async for chunk in Scrubber([SECRET]).stream(chunks())]) == b"a" * 70 + b"***b***"


def test_a_binary_file_keeps_its_length():
    assert Scrubber(["dummy-key"]).content(b"\0dummy-key") == b"\0*********"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be", "utf-32"])
async def test_a_file_is_masked_in_its_own_encoding(encoding):
    chunks = Scrubber([SECRET]).file(f"é {SECRET} é".encode(encoding))

    assert b"".join([chunk async for chunk in chunks]).decode(encoding) == "é *** é"


def test_the_start_of_a_secret_is_held_back_until_more_is_known():
    assert Scrubber(["dummy-key"]).split_unfinished("a dummy-key, a dummy-") == ("a ***, a ", "dummy-")


def test_each_line_of_a_long_secret_is_masked_alone():
    assert Scrubber(["dummy-first-long-line\ndummy-second-long-line"]).text("+dummy-second-long-line") == "+***"


def test_a_secret_as_javascript_puts_it_in_a_url():
    assert Scrubber(["tok'en/é"]).text("tok'en%2F%C3%A9") == "***"
