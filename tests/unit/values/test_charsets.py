import pytest

from stockpot.errors import BadValue
from stockpot.values.text import charset_of, decode


@pytest.mark.parametrize(
    ("label", "content", "text"),
    [
        ("ISO-8859-1", b"\x80 \x93caf\xe9\x94 \x81", "€ “café” \x81"),
        ("us-ascii", b"caf\xe9", "café"),
        ("gb2312", "镕😀".encode("gb18030") + b"\x80", "镕😀€"),
        ("shift_jis", "①髙".encode("cp932"), "①髙"),
        ("windows-31j", "①".encode("cp932"), "①"),
        ("euc-jp", b"\xad\xa1\xa4\xa2", "①あ"),
        ("ks_c_5601-1987", "똠".encode("cp949"), "똠"),
        ("big5", b"\xa3\xe1\xa4\xa4", "€中"),
        ("windows-874", b"\xa1", "ก"),
        ("iso-2022-kr", "한".encode("iso2022_kr"), "한"),
        ("cp437", b"\x82", "é"),
        ("latin-1", b"\x80", "\x80"),
        ("utf-16", "é".encode("utf-16-le"), "é"),
        ("iso-8859-1", "\ufeffé".encode(), "é"),
    ],
)
def test_a_label_is_read_as_browsers_read_it_or_else_as_python_does(label, content, text):
    assert decode(content, label) == text


@pytest.mark.parametrize(("label", "content"), [("utf8", b"\x80"), ("shift_jis", b"\x81"), ("soup", b"a")])
def test_what_is_not_text_under_its_label_is_refused(label, content):
    with pytest.raises(BadValue) as raised:
        decode(content, label)

    assert raised.value.code == "bad_encoding"


@pytest.mark.parametrize(
    ("content_type", "charset"),
    [
        ("text/plain", None),
        ("text/plain;Charset=UTF-8", "utf-8"),
        ('text/plain; a="; charset=gbk"; charset="cp437"; b=c', "cp437"),
        ("text/html; charset=gbk, text/html", "gbk"),
        ("text/plain; charset=binary", None),
        ("text/plain; charset=punycode", None),
        ("text/plain; charset=zlib", None),
        ("text/plain; charset=", None),
    ],
)
def test_the_charset_of_a_content_type(content_type, charset):
    assert charset_of(content_type) == charset
