from email.header import decode_header, make_header

import pytest

from activities.builtin.messages.email import email
from stockpot.values import limits
from tests.support.mail_servers import PASSWORD, USER, SmtpServer

ADA, BEN, CAT = "ada@example.com", "ben@example.com", "cat@example.com"


@pytest.fixture(autouse=True)
async def _connected(node, smtp):
    await node.connect(smtp.definition())


async def test_mail_arrives_with_all_its_parts(node, smtp):
    content = bytes(range(256)) * 9
    name = "Übersicht " * 12 + "日本.pdf"
    files = [await node.ctx.files.save(name, content), await node.ctx.files.save("old.eml", b"To: x\n\n.\n")]
    people = {
        "to": f'"Soup, Ada" <{ADA}>; Zoë <zoe@bücher.example>',
        "cc": [{"name": 'B "\\', "address": BEN}],
        "bcc": CAT,
    }
    subject, text = "Grüße 🍲 " * 20 + "!", "Ünë\n.\nFrom here\n" + "x" * 2000 + "\n"

    sent = await node(email, **people, subject=subject, text=text, html="<p>é</p>", attachments=files, reply_to=BEN)

    ((sender, recipients, raw),), message = smtp.delivered, smtp.delivered[0].message
    assert (sender, recipients) == (USER, [ADA, "zoe@xn--bcher-kva.example", BEN, CAT])
    assert sent == {"messageId": message["message-id"], "accepted": recipients, "refused": []}
    assert [each.display_name for each in (*message["to"].addresses, *message["cc"].addresses)] == [
        "Soup, Ada",
        "Zoë",
        'B "\\',
    ]
    assert (message["subject"], message["reply-to"]) == (subject, BEN)
    assert message.get_body(["plain"]).get_content().replace("\r\n", "\n") == text
    assert message.get_body(["html"]).get_content().strip() == "<p>é</p>"
    attached = [(each.get_filename(), each.get_content()) for each in message.iter_attachments()]
    assert attached == [(name, content), ("old.eml", b"To: x\n\n.\n")]
    assert raw.isascii()
    assert CAT.encode() not in raw


@pytest.mark.parametrize("text", ["a\r\nBcc: x@example.com", "=?utf-8?q?a=0D=0ABcc:_x@example.com?=", "a" * 1500])
async def test_no_text_becomes_a_header(node, smtp, text):
    file = await node.ctx.files.save("a.txt", "a") | {"name": text, "contentType": text}

    await node(email, to={"name": " ".join(text[:200].split()), "address": ADA}, subject=text, attachments=file)

    ((_, recipients, raw),) = smtp.delivered
    assert recipients == [ADA]
    assert not [line for line in raw.splitlines() if line.lower().startswith(b"bcc") or len(line) > 998]
    assert str(make_header(decode_header(dict(smtp.delivered[0].message.raw_items())["Subject"]))) == text.replace(
        "\r\n", " "
    )


async def test_reply_joins_the_thread(node, smtp):
    original = {"messageId": "<2@example.com>", "references": ["<1@example.com>", "<a\r\nb>"]}

    await node(email, to=ADA, in_reply_to=original, html="<p>Yes</p>", **{"from": f"Kitchen <{BEN}>"})

    message = smtp.delivered[0].message
    assert (message["in-reply-to"], message["references"]) == ("<2@example.com>", "<1@example.com> <2@example.com>")
    assert (message["from"], message.get_content_type()) == (f"Kitchen <{BEN}>", "text/html")


@pytest.mark.parametrize("step", [ADA, "DATA"])
@pytest.mark.parametrize(("status", "is_retried"), [(451, True), (421, True), (554, False)])
async def test_only_a_4xx_is_retried(node, smtp, step, status, is_retried):
    smtp.answers[step] = [f"{status} Not now"]

    error = await node.failure(email, to=ADA)

    assert (error.code, error.retry, error.details["status"]) == ("mail_error", is_retried, status)
    assert "Not now" in error.message
    assert (await node(email, to=ADA))["accepted"] == [ADA]


async def test_attempts_share_a_message_id_and_reach_nobody_twice(node, smtp):
    smtp.answers = {BEN: ["450 Greylisted"], CAT: ["550 Unknown"] * 3}

    assert (await node.failure(email, to=[ADA, BEN, CAT, ADA])).details["accepted"] == [ADA]
    sent = await node(email, to=[ADA, BEN, CAT, ADA])

    assert (sent["accepted"], sent["refused"]) == ([ADA, BEN], [{"address": CAT, "status": 550, "message": "Unknown"}])
    assert node.logs[0][0] == "warning"
    assert await node(email, to=[ADA, BEN, CAT, ADA]) == sent
    seen = [(each.recipients, each.message["message-id"]) for each in smtp.delivered]
    assert seen == [([ADA], sent["messageId"]), ([BEN], sent["messageId"])]
    node.key += "-next"
    assert (await node(email, to=ADA))["messageId"] != sent["messageId"]


async def test_recipients_beyond_the_servers_limit_follow_at_once(node, smtp):
    smtp.answers[BEN] = ["452 Too many recipients"]

    assert (await node(email, to=[ADA, BEN]))["accepted"] == [ADA, BEN]
    assert [each.recipients for each in smtp.delivered] == [[ADA], [BEN]]


async def test_address_beyond_ascii_needs_smtputf8(node):
    assert "SMTPUTF8" in (await node.failure(email, to="zoë@example.com")).message
    with SmtpServer(enable_SMTPUTF8=True, auth_exclude_mechanism=["PLAIN"]) as smtp:
        await node.connect(smtp.definition())
        await node(email, to="zoë@example.com")

    assert (smtp.delivered[0].recipients, smtp.sign_ins) == (["zoë@example.com"], [PASSWORD])


async def test_relay_needs_a_sender_and_no_password(node, smtp):
    relay = smtp.definition(username=None, password=None)
    await node.connect(relay)
    assert "from nobody" in (await node.failure(email, to=ADA)).message

    await node.connect(relay | {"from": f"Shop <{BEN}>"})
    await node(email, bcc=ADA)

    assert (smtp.delivered[0].sender, smtp.sign_ins) == (BEN, [])


async def test_too_much_is_refused_before_it_is_sent(node, smtp):
    file = await node.ctx.files.save("big.bin", bytes(limits.MIB))
    for files in ([file | {"size": 26 * limits.MIB}], [file | {"size": 1}] * 26):
        assert "limit of 25 MiB" in (await node.failure(email, to=ADA, attachments=files)).message
    assert "limit of 500" in (await node.failure(email, to=[f"{n}@example.com" for n in range(501)])).message
    assert smtp.sign_ins == []

    with SmtpServer(data_size_limit=limits.MIB) as small:
        await node.connect(small.definition())
        assert "up to 1.0 MiB, and this one is 1.4 MiB" in (await node.failure(email, to=ADA, attachments=file)).message
