import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from activities.builtin.messages.mail.settings import day_of
from stockpot import Connection, Context, component
from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw
from stockpot.secrets.custody import opens
from stockpot.values import Json, preview

_MOST = 1_000
_Line = Annotated[str, Field(max_length=1_000)]


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    try:
        if settings.get("since") not in (None, ...):
            day_of(settings["since"])
    except BadValue as error:
        yield "since", error.message
    for key in ("folder", "from", "to", "subject", "text"):
        if isinstance(value := settings.get(key), str) and re.search(r"[\0\r\n]", value.strip()):
            yield key, f"{preview(value)} should be one line."


@component(data=False, check=_check, extras=["data"])
@opens()
async def mailbox(
    connection: Connection,
    folder: _Line = "INBOX",
    since: str | None = None,
    unread: bool | None = None,
    from_: _Line | None = None,
    to: _Line | None = None,
    subject: _Line | None = None,
    text: _Line | None = None,
    ids: Annotated[list[str], Field(max_length=_MOST)] | None = None,
    limit: Annotated[int, Field(ge=1, le=_MOST)] = 50,
    attachments: bool = True,
    mark_read: bool = False,
    *,
    ctx: Context,
) -> list[Json]:
    """Reads messages and their attachments through a connection of the type `imap`."""
    from activities.builtin.messages.mail.access import Access
    from activities.builtin.messages.mail.imap import Search
    from activities.builtin.messages.mail.reading import Reading
    from activities.context import CallContext

    terms = {"from": from_, "to": to, "subject": subject, "text": text}
    for key, message, *_ in _check({**terms, "folder": folder, "since": since}):
        raise BadValue(f"with.{key}: {message}", code="invalid_settings")
    access = Access(await ctx._server(connection, "imap"))
    assert isinstance(ctx, CallContext)  # no other has servers
    given = {"BODY" if key == "text" else key.upper(): term.strip() for key, term in terms.items() if term}
    search = Search(given, None if since is None else day_of(since), unread)
    return await Reading(access, ctx, folder.strip(), search, limit, attachments).messages(ids, mark_read=mark_read)
