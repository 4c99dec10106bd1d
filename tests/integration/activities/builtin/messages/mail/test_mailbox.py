import asyncio
import imaplib
import time
from base64 import encodebytes

import pytest

from activities.builtin.messages.mail import imap as protocol
from activities.builtin.messages.mail import reading
from activities.builtin.messages.mailbox import mailbox
from tests.support.mail_servers import PASSWORD, quoted

BYTES = bytes(range(256)) * 20


def mail(subject, more="", text="Hello"):
    return f"From: Ada <ada@example.com>\n{more}Subject: {subject}\n\n{text}\n"


def with_file(subject, content):
    part = "Content-Type: application/pdf; name=menu.pdf\nContent-Transfer-Encoding: base64\n\n"
    part += encodebytes(content).decode()
    return mail(subject, "Content-Type: multipart/mixed; boundary=b\n", f"--b\n\n{subject}\n--b\n{part}--b--")


def subjects(messages):
    return [each["subject"] for each in messages]


@pytest.fixture(autouse=True)
async def _connected(node, imap):
    await node.connect(imap.definition())


async def test_mail_is_read_and_left_as_it_was(node, imap, monkeypatch):
    monkeypatch.setattr(protocol, "_PIECE", 1000)
    folder = imap.folder(name='Entwürfe & "日本"')
    imap.add(folder, with_file("Menu", BYTES), at='" 2-Mar-2026 10:00:00 +0000"')

    (message,) = await node(mailbox, folder=folder)

    assert (message["from"], message["text"]) == ({"name": "Ada", "address": "ada@example.com"}, "Menu")
    assert message["date"] == message["receivedAt"] == "2026-03-02T10:00:00+00:00"
    ((file),) = message["attachments"]
    assert (file["name"], file["contentType"], await node.ctx.files.read(file)) == (
        "menu.pdf",
        "application/pdf",
        BYTES,
    )
    assert await node(mailbox, folder=folder, attachments=False) == [message | {"attachments": []}]
    assert (message["unread"], imap.unread(folder)) == (True, 1)


async def test_mail_that_ends_with_a_piece_is_whole(node, imap, monkeypatch):
    monkeypatch.setattr(protocol, "_PIECE", len(content := b"Subject: a\r\n\r\nb\r\n"))

    assert [each["text"] for each in await node(mailbox, folder=imap.folder(content))] == ["b\n"]


async def test_id_tells_equal_mails_apart_and_outlasts_their_neighbours(node, imap):
    folder = imap.folder(*[mail("Same", "Message-ID: <1@example.com>\n")] * 2, *[mail("None")] * 2)
    ids = [each["id"] for each in await node(mailbox, folder=folder)]
    with imap.client() as client:
        client.select(quoted(folder))
        client.store("1", "+FLAGS", r"\Deleted")
        client.expunge()
        client.store("1", "+FLAGS", r"\Deleted")

    assert len(set(ids)) == 4
    assert [each["id"] for each in await node(mailbox, folder=folder)] == ids[2:]


async def test_searches_take_their_terms_as_values(node, imap, monkeypatch):
    monkeypatch.setattr(protocol, "_WINDOW", 2)
    odd = 'x" OR ALL {3} \\'
    folder = imap.folder(mail("=?utf-8?q?Gr=C3=BC=C3=9Fe?=", "To: ben@example.com\n"), mail(odd, text="leek"))
    imap.add(folder, mail("Old"), flags=r"(\Seen)", at=imaplib.Time2Internaldate(time.time() - 9 * 86_400))

    for settings, expected in [
        ({"subject": "grüße", "from": "ada@", "to": "ben"}, ["Grüße"]),
        ({"subject": odd}, [odd]),
        ({"subject": "Old", "text": "leek"}, []),
        ({"unread": False}, ["Old"]),
        ({"since": "7d"}, ["Grüße", odd]),
        ({"since": "2001-01-01", "limit": 2}, [odd, "Old"]),
    ]:
        assert subjects(await node(mailbox, folder=folder, **settings)) == expected
    assert "only the newest 2" in node.logs[0][1]


async def test_wrong_folder_is_answered_with_the_nearest(node, imap):
    folder = imap.folder(name="Entwürfe")

    error = await node.failure(mailbox, folder=folder.replace("ü", "u"))

    assert (error.code, f"Did you mean `{folder}`?" in error.message) == ("folder_not_found", True)
    assert await node(mailbox, folder=folder) == []


async def test_marked_mail_is_given_again_to_a_repeat(node, imap):
    folder = imap.folder(mail("One"), mail("Two"), mail("Three"))
    settings = {"folder": folder, "unread": True, "mark_read": True, "limit": 2}

    assert subjects(await node(mailbox, **settings)) == subjects(await node(mailbox, **settings)) == ["Two", "Three"]
    (rest,) = await node(mailbox, folder=folder, unread=True)
    node.key += "-next"
    assert subjects(await node(mailbox, folder=folder, ids=[rest["id"]], mark_read=True)) == ["One"]
    assert imap.unread(folder) == 0


async def test_huge_or_malformed_mail_does_not_hold_up_the_rest(node, imap, monkeypatch):
    monkeypatch.setattr(reading, "MAIL_BYTES", 200_000)
    nested = "".join(f"Content-Type: multipart/mixed; boundary=b{n}x\n\n--b{n}x\n" for n in range(1500))
    folder = imap.folder(with_file("Huge", bytes(200_000)), f"Subject: Deep\n{nested}", BYTES, mail("Fine"))

    huge, deep, noise, fine = await node(mailbox, folder=folder)

    assert subjects([huge, deep, noise, fine]) == ["Huge", "Deep", "", "Fine"]
    assert ("over the limit" in huge["problem"], "too deeply" in deep["problem"], fine["problem"]) == (True, True, None)
    assert [level for level, _ in node.logs] == ["warning"] * 2


@pytest.mark.parametrize("bound", ["CALL_BYTES", "CALL_OUTPUT_BYTES", "CALL_SECONDS"])
async def test_call_that_is_full_still_gives_one_mail(node, imap, monkeypatch, bound):
    monkeypatch.setattr(reading, bound, 0)

    assert subjects(await node(mailbox, folder=imap.folder(mail("One"), mail("Two")))) == ["Two"]


async def test_only_a_password_that_is_no_ordinary_word_is_masked_in_mail(node, certificates, imap):
    folder = imap.folder(with_file("Keys", f"soup {PASSWORD}".encode()))
    (message,) = await node(mailbox, folder=folder)
    assert await node.ctx.files.read(message["attachments"][0]) == b"soup ***"

    await node.connect(imap.definition(password="soup"))
    await node.failure(mailbox)
    assert node.ctx.scrubber.text("soup") == "soup"


async def test_cancel_hangs_up_on_a_silent_server(node, imap):
    connected = asyncio.Queue()
    async with await asyncio.start_server(lambda *line: connected.put_nowait(line), "127.0.0.1", 0) as silent:
        await node.connect(imap.definition(port=silent.sockets[0].getsockname()[1]))
        call = asyncio.create_task(node(mailbox))
        reader, writer = await connected.get()
        writer.write(b"* OK Ready\r\n")
        assert b"CAPABILITY" in await reader.readline()

        call.cancel()

        assert await reader.read() == b""
        writer.close()
    await asyncio.wait([call])
    assert call.cancelled()
