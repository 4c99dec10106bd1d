"""One call of `mailbox`: which messages it gives, and each of them as a value."""

import hashlib
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path

from activities.builtin.messages.mail import parsing
from activities.builtin.messages.mail.access import Access
from activities.builtin.messages.mail.headers import iso_time
from activities.builtin.messages.mail.imap import Declined, Facts, Folder, Search, opened
from activities.context import CallContext
from stockpot.apart.folders import keep, scratch_folder
from stockpot.apart.pool import Job, OutOfMemory, Pool, TooSlow
from stockpot.store.memory import lookahead
from stockpot.values import Json, dumps, limits

MAIL_BYTES = 50 * limits.MIB

# A call ends early at any of these, or the same heap of mail would overrun its `timeout` or its output every time.
CALL_BYTES, CALL_OUTPUT_BYTES, CALL_SECONDS = 200 * limits.MIB, 8 * limits.MIB, 120

_SECONDS_TO_PARSE, _MEMORY = 60, 1024 * limits.MIB
_NOTE = "ids"
_parsers = Pool("mail", 2)


@dataclass
class Reading:
    access: Access
    ctx: CallContext
    folder_name: str
    search: Search
    limit: int
    with_files: bool
    _messages: dict[int, Json] = field(default_factory=dict)
    _fetched: int = 0

    async def messages(self, ids: list[str] | None, *, mark_read: bool) -> list[Json]:
        ctx, search = self.ctx, self.search
        # What an earlier attempt has marked may no longer be found by the search.
        if mark_read and (noted := (await ctx._notes()).get(_NOTE)) is not None:
            ids, search = noted, Search({}, None, None)
        dedupes = [] if ids is not None else await ctx.services.store.read(lookahead.dedupes_after, ctx.call)
        async with opened(self.access, self.folder_name, may_change=mark_read) as folder:
            if not await self._fill(folder, self._wanted(folder, search, ids, dedupes), is_bounded=ids is None):
                self._tell_of_more(is_paged=bool(dedupes))
            uids = sorted(self._messages)
            if mark_read and uids:
                await ctx._note(_NOTE, [self._messages[uid]["id"] for uid in uids])
                await folder.do(folder.mark_read, uids)
        return [self._messages[uid] for uid in uids]

    async def _wanted(
        self, folder: Folder, search: Search, ids: list[str] | None, dedupes: list[lookahead.Dedupe]
    ) -> AsyncIterator[int]:
        """From the oldest on where a `dedupe` remembers how far that got, and otherwise from the newest."""
        step, wanted = 1 if dedupes else -1, None if ids is None else set(ids)
        for window in folder.windows[::step]:
            found = {self._id_of(folder, uid): uid for uid in (await folder.do(folder.search, window, search))[::step]}
            if dedupes:
                wanted = await self.ctx.services.store.read(lookahead.still_wanted, dedupes, list(found), time.time())
            for id, uid in found.items():
                if wanted is None or id in wanted:
                    yield uid

    def _id_of(self, folder: Folder, uid: int) -> str:
        """Recipes remember these. It is not the Message-ID, which a sender may leave out or use again."""
        server, name = self.access.definition, self.folder_name
        place = [server.host, (server.username or "").lower(), name.upper() if name.upper() == "INBOX" else name]
        return hashlib.sha256("\n".join([*place, folder.validity, str(uid)]).encode()).hexdigest()[:32]

    async def _fill(self, folder: Folder, uids: AsyncIterator[int], *, is_bounded: bool) -> bool:
        """Gives whether that was all."""
        deadline, output = time.monotonic() + CALL_SECONDS, 0
        async for uid in uids:
            is_spent = self._fetched >= CALL_BYTES or time.monotonic() > deadline
            if is_bounded and self._messages and (is_spent or len(self._messages) >= self.limit):
                return False
            async with scratch_folder() as scratch:
                if (message := await self._fetch(folder, uid, scratch / "mail")) is None:
                    continue
                output += len(dumps(message).encode())
                if is_bounded and self._messages and output > CALL_OUTPUT_BYTES:
                    return False
                self._messages[uid] = message | {"attachments": [await self._keep(**f) for f in message["attachments"]]}
            if message["problem"]:
                self.ctx.log(f"The mail {message['id']} is not whole. {message['problem']}", "warning")
        return True

    async def _keep(self, path: str, name: str, contentType: str | None) -> Json:
        return await keep(Path(path), name, self.ctx, contentType)

    async def _fetch(self, folder: Folder, uid: int, path: Path) -> Json:
        try:
            if (facts := await folder.do(folder.facts, uid)) is None:
                return None
            section, most = ("HEADER", parsing.HEAD_BYTES) if facts.size > MAIL_BYTES else ("", MAIL_BYTES + 1)
            size = await folder.do(folder.download, uid, section, most, path)
        except Declined as declined:
            said = self.access.quoted(str(declined))
            self.ctx.log(
                f"The server did not give the mail with the UID {uid}, so it is left for later: {said}.", "warning"
            )
            return None
        self._fetched += size
        if max(facts.size, size) > MAIL_BYTES:
            parts = await _only_head(path, f"It is over the limit of {MAIL_BYTES // limits.MIB} MiB.")
        else:
            parts = await _parts(path, self.with_files)
        return {"id": self._id_of(folder, uid), **parts, **_known_to_the_server(facts, parts["date"])}

    def _tell_of_more(self, *, is_paged: bool) -> None:
        if is_paged:
            self.ctx.log(f"There is more new mail than these {len(self._messages)}. The next run goes on with it.")
        else:
            self.ctx.log(
                f"These are only the newest {len(self._messages)} of the messages that match. To get each of them in "
                'turn, follow this node with a `dedupe` that has `items: "{{ data }}"` and `by: id`.',
                "warning",
            )


def _known_to_the_server(facts: Facts, date: str | None) -> dict[str, Json]:
    received_at = iso_time(facts.received_at)
    return {"date": date or received_at, "receivedAt": received_at, "unread": facts.is_unread, "size": facts.size}


async def _parts(path: Path, with_files: bool) -> Json:
    try:
        return await _parsers.run(_job("read", path=str(path), with_files=with_files))
    except (TooSlow, OutOfMemory) as error:
        return await _only_head(path, error.message)


async def _only_head(path: Path, why: str) -> Json:
    return await _parsers.run(_job("read_head", path=str(path), why=why))


def _job(function: str, **arguments: Json) -> Job:
    return Job(f"{parsing.__name__}:{function}", arguments, _SECONDS_TO_PARSE, _MEMORY)
