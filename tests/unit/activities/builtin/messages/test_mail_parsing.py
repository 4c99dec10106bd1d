"""Mail as programs write it."""

from base64 import b64encode
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from activities.builtin.messages.mail import parsing
from stockpot.values import dumps

FORWARDED = b"From: ben@example.com\r\nSubject: Caf\xc3\xa9\r\n\r\nInner text\r\n"
NESTED = b"""From: =?utf-8?q?Soup=2C_Zo=C3=AB?= <zoe@example.com>
To: "Cook, The" <cook@example.com>, Team: ada@example.com, ben@example.com (Ben);
Cc: undisclosed-recipients:;
Date: Mon, 2 Mar 2026 10:00:00 +0100 (CET)
Message-ID:
 <3@example.com>
References: <1@example.com>
\t<2@example.com>
Received: one
Received: two
Content-Type: multipart/mixed; boundary="outer"

--outer
Content-Type: multipart/alternative; boundary=either

--either
Content-Type: text/plain; charset=iso-8859-1
Content-Transfer-Encoding: Quoted-Printable\x20

Gr=FC=DFe, 5 =80 and a long=
 line
--either
Content-Type: multipart/related; boundary=with

--with
Content-Type: text/html; charset="utf-8"

<img src="cid:logo">
--with
Content-Type: image/png
Content-ID: <logo>
Content-Transfer-Encoding: base64

iVBORw==
--with--
--either--
--outer
Content-Type: message/rfc822

%s
--outer
Content-Type: text/csv; charset=windows-1252
Content-Disposition: attachment; filename=a.csv

caf\xe9
--outer--
""".replace(b"\n", b"\r\n") % FORWARDED  # fmt: skip


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mail") / "mail"

    def read(content):
        path.write_bytes(content)
        return parsing.read(str(path), with_files=True)

    return read


def files_of(message):
    return [(each["name"], each["contentType"], Path(each["path"]).read_bytes()) for each in message["attachments"]]


def test_nested_mail_gives_its_own_text_and_each_file(read):
    message = read(NESTED)

    assert message["from"] == message["replyTo"][0] == {"name": "Soup, Zoë", "address": "zoe@example.com"}
    assert ([each["name"] for each in message["to"]], message["cc"]) == (["Cook, The", "", "Ben"], [])
    assert (message["date"], message["headers"]["received"]) == ("2026-03-02T10:00:00+01:00", "one\ntwo")
    assert [*message["references"], message["messageId"]] == [f"<{n}@example.com>" for n in (1, 2, 3)]
    assert (message["text"], message["html"]) == ("Grüße, 5 € and a long line", '<img src="cid:logo">')
    assert files_of(message) == [
        ("attachment-1.png", "image/png", b"\x89PNG"),
        ("attachment-2.eml", "message/rfc822", FORWARDED),
        ("a.csv", "text/csv; charset=windows-1252", b"caf\xe9"),
    ]


@pytest.mark.parametrize(
    ("written", "subject"),
    [
        (b"Re: =?UTF-8?B?R3LD?=\r\n =?utf-8?B?vMOfZQ?= !", "Re: Grüße !"),
        (b"=?ks_c_5601-1987?B?x9Gx2w==?=", "한글"),
        (b"=?iso-2022-jp?B?GyRCRnxLXBsoQg==?=", "日本"),
        (b"=?unknown-8bit?Q?caf=E9?=", "café"),
        (b"=?utf-8*de?q?a=0D=0Ab=00?=", "a b"),
        ("Grüße =?utf-8?q?=C3=A9?=".encode(), "Grüße é"),
        (b"caf\xe9", "café"),
        (b"=?utf-8?b?a?=", "=?utf-8?b?a?="),
    ],
)
def test_subject_is_decoded(read, written, subject):
    assert read(b"Subject: %s\r\n\r\n" % written)["subject"] == subject


@pytest.mark.parametrize(
    "parameter",
    [
        b"filename*=UTF-8''Men%C3%BC.pdf",
        b"filename*0*=iso-8859-1'de'Men%FC;\r\n filename*1=\".pdf\"",
        b'filename="=?utf-8?B?TWVuw7wucGRm?="',
        'filename="Menü.pdf"'.encode(),
    ],
)
def test_file_name_is_decoded(read, parameter):
    assert files_of(read(b"Content-Disposition: attachment; %s\r\n\r\n" % parameter))[0][0] == "Menü.pdf"


@pytest.mark.parametrize(
    ("label", "body", "text"),
    [
        (b"text/plain; charset=us-ascii", "é".encode(), "é"),
        (b"text/plain; charset=gb2312", "镕".encode("gbk"), "镕"),
        (b"text/plain; charset=utf-8", b"a\xffb\0", "a\ufffdb"),
        (b"text/plain; format=flowed", b"one \r\ntwo\r\n From\r\n-- \r\nAda", "one two\nFrom\n-- \nAda"),
        (b"text/plain; format=flowed; delsp=yes", b"on \r\ne", "one"),
        (b"text/plain", b"a\rb\r\n", "a\nb\n"),
        (b"multipart/mixed; boundary=never", b"text", "text"),
    ],
)
def test_text_is_read_whatever_its_label(read, label, body, text):
    assert read(b"Content-Type: %s\r\n\r\n%s" % (label, body))["text"] == text


def test_forwarded_mail_in_base64_is_decoded(read):
    head = b"Content-Type: message/rfc822\r\nContent-Transfer-Encoding: base64\r\n\r\n"

    assert files_of(read(head + b64encode(FORWARDED)))[0][2] == FORWARDED


def test_name_cannot_pass_for_the_senders_address(read):
    message = read(b"From: =?utf-8?q?=3Cboss=40example.com=3E=2C?= <stranger@example.net>\r\n\r\n")

    assert message["from"]["address"] == "stranger@example.net"


def test_what_is_left_out_is_said(read):
    parts = b"--b\n\n" + b"a" * parsing.TEXT_BYTES + b"!\n" + b"--b\nContent-Type: image/png\n\n\n" * 201

    message = read(b"Content-Type: multipart/mixed; boundary=b\n\n" + parts)

    assert (len(message["text"]), len(message["attachments"])) == (parsing.TEXT_BYTES, 200)
    assert "more than 200 attachments" in message["problem"]
    assert "text is cut" in message["problem"]


@given(st.integers(0, len(NESTED)), st.integers(0, 40), st.binary(max_size=8))
def test_damaged_mail_still_gives_a_value_that_can_be_stored(read, at, length, noise):
    message = read(NESTED[:at] + noise + NESTED[at + length :])

    assert dumps(message).encode()
    assert message["problem"] is None
