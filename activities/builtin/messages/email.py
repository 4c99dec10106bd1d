import asyncio
import hashlib
from collections.abc import Callable, Iterator
from typing import Annotated, TypedDict

from pydantic import Field

from activities.builtin.data.formats.file_content import as_prose
from activities.builtin.messages.mail.settings import files_in, one_person_in, people_in, thread_of
from stockpot import Connection, Context, component
from stockpot.errors import BadValue, LimitExceeded
from stockpot.language.catalogue import Flaw
from stockpot.secrets.custody import opens
from stockpot.values import Json, is_number, limits

MOST_BYTES, MOST_RECIPIENTS, MOST_FILES = 25 * limits.MIB, 500, 100

_RECIPIENTS = ("to", "cc", "bcc")
_READERS: dict[str, Callable[[Json], Json]] = {
    **dict.fromkeys((*_RECIPIENTS, "reply_to"), people_in),
    "from": one_person_in,
    "attachments": files_in,
    "in_reply_to": thread_of,
}
_NOBODY = "The mail is for nobody. Give `to`, `cc` or `bcc` an address."


class Sent(TypedDict):
    messageId: str
    accepted: list[str]
    refused: list[Json]


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    for key, read in _READERS.items():
        try:
            if settings.get(key) is not ...:
                read(settings.get(key))
        except BadValue as error:
            yield key, error.message
    if not any(map(settings.get, _RECIPIENTS)):
        yield "to", _NOBODY


@component(category="output", data=False, check=_check, extras=["data"])
@opens()
async def email(
    connection: Connection,
    to: Json = None,
    subject: Annotated[str, Field(max_length=2_000)] = "",
    text: Json = None,
    html: Json = None,
    attachments: Json = None,
    cc: Json = None,
    bcc: Json = None,
    from_: Json = None,
    reply_to: Json = None,
    in_reply_to: Json = None,
    *,
    ctx: Context,
) -> Sent:
    """Sends a mail through a connection of the type `smtp`."""
    from activities.builtin.messages.mail.access import Access
    from activities.builtin.messages.mail.composing import Attachment, Draft
    from activities.builtin.messages.mail.delivery import deliver

    people = {"to": to, "cc": cc, "bcc": bcc, "from": from_, "reply_to": reply_to}
    read = _read(people | {"attachments": attachments, "in_reply_to": in_reply_to})
    recipients = _each_once([person.address for key in _RECIPIENTS for person in read[key]])
    access = Access(await ctx._server(connection, "smtp"))
    sender = read["from"] or access.usual_sender()
    text, html = [None if each is None else await as_prose(each, ctx) for each in (text, html)]
    contents = await _contents(read["attachments"], MOST_BYTES - len(f"{text or ''}{html or ''}".encode()), ctx)
    id = f"<{hashlib.sha256(ctx.idempotency_key.encode()).hexdigest()[:32]}@{sender.address.rpartition('@')[2]}>"
    draft = Draft(
        id,
        {"From": [sender], "To": read["to"], "Cc": read["cc"], "Reply-To": read["reply_to"]},
        subject,
        text,
        html,
        [Attachment(str(file["name"]), str(file["contentType"]), content) for file, content in contents],
        read["in_reply_to"],
    )
    outcome = await deliver(access, sender.address, recipients, await asyncio.to_thread(draft.written), ctx)
    return {"messageId": id, "accepted": outcome["accepted"], "refused": outcome["refused"]}


def _read(settings: dict[str, Json]) -> dict[str, Json]:
    read = {}
    for key, value in settings.items():
        try:
            read[key] = _READERS[key](value)
        except BadValue as error:
            raise BadValue(f"with.{key}: {error.message}", code="invalid_settings") from None
    return read


def _each_once(addresses: list[str]) -> list[str]:
    if not (recipients := list(dict.fromkeys(addresses))):
        raise BadValue(_NOBODY, code="invalid_settings")
    if len(recipients) > MOST_RECIPIENTS:
        raise LimitExceeded(
            f"The mail has {len(recipients):,} recipients, which is over the limit of {MOST_RECIPIENTS}. "
            "Send several, in a `foreach`."
        )
    return recipients


async def _contents(files: list[Json], room: int, ctx: Context) -> list[tuple[Json, bytes]]:
    """Bytes are also counted as they come, since a recipe can write any `size`."""
    if len(files) > MOST_FILES:
        raise LimitExceeded(f"with.attachments has {len(files):,} files, over the limit of {MOST_FILES}. Zip them.")
    if sum(file["size"] for file in files if is_number(file["size"])) > room:
        raise _too_large()
    contents = []
    for file in files:
        chunks = []
        async for chunk in await ctx.files.stream(file):
            if (room := room - len(chunk)) < 0:
                raise _too_large()
            chunks.append(chunk)
        contents.append((file, b"".join(chunks)))
    return contents


def _too_large() -> LimitExceeded:
    most = MOST_BYTES // limits.MIB
    return LimitExceeded(f"The mail's text and attachments are over the limit of {most} MiB. Zip them, or send a link.")
