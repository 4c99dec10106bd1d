from urllib.parse import unquote, urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st
from stripe._encode import _api_encode

from stockpot.egress import web
from stockpot.egress.fields import urlencoded
from stockpot.errors import BadValue

FILE = {"id": "f1", "name": "menu.txt", "size": 4, "contentType": "text/plain"}
NAMES = st.text("ab é&=", min_size=1, max_size=3)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner | st.none(), max_size=3),
    max_leaves=8,
)


@given(st.dictionaries(NAMES, VALUES, max_size=3))
def test_brackets_are_what_stripes_own_library_sends(form):
    assert urlencoded(form, "form", "brackets") == urlencode(list(_api_encode(form)))


def test_by_default_a_list_repeats_its_key_and_an_object_is_json():
    assert unquote(urlencoded({"a": [1, None, [2]], "b": {"c": True}}, "form")) == 'a=1&a=[2]&b={"c":true}'


def test_a_number_has_no_exponent():
    assert urlencoded({"n": [5e-7, 1e21, 1.0, 0.1]}, "query") == "n=0.0000005&n=1000000000000000000000&n=1.0&n=0.1"


@pytest.mark.parametrize("style", ["repeat", "brackets"])
@pytest.mark.parametrize("form", [FILE, {"a": FILE}, {"a": [FILE]}, {"a": {"b": [FILE]}}])
def test_a_file_is_never_sent_as_its_metadata(form, style):
    with pytest.raises(BadValue, match=r'`form.*the file "menu\.txt".*`multipart`'):
        urlencoded(form, "form", style)


def test_nor_is_it_in_a_header():
    with pytest.raises(BadValue, match=r"`headers\.X-Menu` is the file"):
        web.header_values({"X-Menu": FILE})
