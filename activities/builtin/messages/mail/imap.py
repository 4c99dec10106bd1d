"""One folder of an IMAP server. imaplib blocks, so each session has a thread of its own."""

import asyncio
import imaplib
import re
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from imap_tools.imap_utf7 import utf7_decode, utf7_encode

from activities.builtin.messages.mail.access import SECONDS_TO_ANSWER, SECONDS_TO_CONNECT, Access, Rejected
from stockpot.errors import ComponentError, suggest
from stockpot.values import limits, preview

T = TypeVar("T")

_PIECE = 4 * limits.MIB
_WINDOW = 20_000  # the answer to a search is one line, and imaplib reads none of over a million bytes
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# The codes of RFC 5530, and the words that Exchange has in their place.
_FOR_NOW = re.compile(r"\[(UNAVAILABLE|INUSE|LIMIT|SERVERBUG)\]|not connected|throttled", re.IGNORECASE)
_LISTED = re.compile(rb'\([^)]*\) (?:NIL|"(?:[^"\\]|\\.)*") "?(.*?)"?')


class Declined(Exception):
    """The server's words, where it answered NO."""


class Facts(NamedTuple):
    size: int
    received_at: str
    is_unread: bool


@dataclass(frozen=True)
class Search:
    terms: dict[str, str]
    """By IMAP's word for where they are looked for."""
    since: date | None
    unread: bool | None

    @property
    def criteria(self) -> list[str]:
        day = self.since and f"SINCE {self.since.day}-{_MONTHS[self.since.month - 1]}-{self.since.year:04}"
        flag = {True: "UNSEEN", False: "SEEN", None: None}[self.unread]
        return [each for each in ("UNDELETED", day, flag) if each]


class _Client(imaplib.IMAP4):
    literal: Any

    def __init__(self, host: str, line: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._line, self._tls = line, tls
        super().__init__(host)

    def _create_socket(self, timeout: float | None) -> socket.socket:
        """A copy, so that the original can still break the connection off once this is wrapped in TLS."""
        line = self._line.dup()
        line.settimeout(SECONDS_TO_CONNECT)
        return self._tls.wrap_socket(line, server_hostname=self.host) if self._tls else line

    def read(self, size: int) -> bytes:
        if size > _PIECE:
            raise self.abort("it sends more than it was asked for")
        return super().read(size)


class Folder:
    """Its methods block. `do` runs one of them."""

    _client: _Client

    def __init__(self, access: Access) -> None:
        self._access, self._thread = access, ThreadPoolExecutor(1, "imap")
        self._line: socket.socket | None = None
        self.count, self.validity = 0, ""

    async def do(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.wrap_future(self._thread.submit(work, *arguments))

    async def enter(self, secret: str) -> None:
        self._hang_up()
        self._line = await self._access.connect()
        await self.do(self._greet, self._line, await self._access.tls_context())
        await self.do(self._sign_in, secret)

    def _greet(self, line: socket.socket, context: ssl.SSLContext) -> None:
        definition = self._access.definition
        try:
            self._client = _Client(definition.host, line, context if definition.tls == "implicit" else None)
        except imaplib.IMAP4.error as error:  # a server that is busy says BYE in place of its greeting
            raise imaplib.IMAP4.abort(_words(error.args)) from None
        if definition.tls == "starttls":
            if "STARTTLS" not in self._client.capabilities or self._client.state != "NONAUTH":
                raise self._access.no_starttls()
            self._client.starttls(context)
        self._client.sock.settimeout(SECONDS_TO_ANSWER)

    def _sign_in(self, secret: str) -> None:
        client, access = self._client, self._access
        way, message = ("XOAUTH2", access.xoauth2) if access.definition.oauth else ("PLAIN", access.plain)
        try:
            if f"AUTH={way}" in client.capabilities:
                answers = iter([message(secret)])  # a second challenge is an error, which wants an empty answer
                client.authenticate(way, lambda _: next(answers, b""))
            elif access.definition.oauth or "LOGINDISABLED" in client.capabilities:
                raise access.no_sign_in()
            else:
                client.literal = secret.encode()
                _checked(client.xatom("LOGIN", _quoted((access.definition.username or "").encode())))  # type: ignore[arg-type]
                client.state = "AUTH"
        except imaplib.IMAP4.abort:
            raise
        except (imaplib.IMAP4.error, Declined) as error:
            said = _words(error.args)
            raise (Declined if _FOR_NOW.search(said) else Rejected)(said) from None

    def select(self, name: str, may_change: bool) -> None:
        try:
            counts = _checked(self._client.select(_quoted(utf7_encode(name)).decode(), readonly=not may_change))
        except Declined as declined:
            if _FOR_NOW.search(str(declined)) or name in (names := self._names()):
                raise
            what = f"has no folder {preview(name)}.{suggest(name, names)}"
            raise self._access.error(what, "folder_not_found") from None
        self.count, self.validity = int(counts[-1] or 0), _words(self._client.response("UIDVALIDITY")[1][-1:])

    def _names(self) -> list[str]:
        names = []
        for entry in _checked(self._client.list()):
            with suppress(ValueError):
                if isinstance(entry, tuple):
                    names.append(utf7_decode(entry[1]))
                elif found := _LISTED.fullmatch(entry or b""):
                    names.append(utf7_decode(re.sub(rb"\\(.)", rb"\1", found[1])))
        return names

    @property
    def windows(self) -> list[str]:
        """Stretches of the folder, from the oldest on."""
        starts = range(1, self.count + 1, _WINDOW)
        return [f"{start}:{start + _WINDOW - 1 if start != starts[-1] else '*'}" for start in starts]

    def search(self, window: str, search: Search) -> list[int]:
        """Each term goes as a literal, which nothing in it can end, and imaplib has one of those in a command."""
        if not search.terms:
            return sorted(self._found(window, *search.criteria))
        found = []
        for place, term in search.terms.items():
            self._client.literal = term.encode()
            charset = () if term.isascii() else ("CHARSET", "UTF-8")  # Exchange refuses the very word
            found.append(self._found(*charset, window, *search.criteria, place))
        return sorted(set.intersection(*found))

    def _found(self, *criteria: str) -> set[int]:
        lines = _checked(self._client.uid("SEARCH", *criteria))
        return {int(word) for line in lines for word in (line or b"").split() if word.isdigit()}

    def facts(self, uid: int) -> Facts | None:
        """None if the mail has gone since it was found."""
        for line in _checked(self._client.uid("FETCH", str(uid), "(UID FLAGS INTERNALDATE RFC822.SIZE)")):
            said = _words([line])
            size, day = re.search(r"RFC822\.SIZE (\d+)", said), re.search(r'INTERNALDATE "([^"]*)"', said)
            if size and day:
                return Facts(int(size[1]), day[1], "\\seen" not in said.lower())
        return None

    def download(self, uid: int, section: str, most: int, path: Path) -> int:
        """Gives how many bytes came. The size that a server announces may be only its estimate."""
        size = 0
        with path.open("wb") as file:
            while size < most:
                wanted = min(_PIECE, most - size)
                parts = _checked(self._client.uid("FETCH", str(uid), f"(BODY.PEEK[{section}]<{size}.{wanted}>)"))
                piece = next((part[1] for part in parts if isinstance(part, tuple)), None)
                if piece is None and not any(b'""' in (part or b"") for part in parts):
                    raise Declined("it gave no content")
                size += file.write(piece or b"")
                if len(piece or b"") < wanted:
                    break
        return size

    def mark_read(self, uids: list[int]) -> None:
        _checked(self._client.uid("STORE", ",".join(map(str, uids)), "+FLAGS.SILENT", r"(\Seen)"))

    def leave(self) -> None:
        """Not by CLOSE, which would remove the mail that someone has marked as deleted."""
        with suppress(imaplib.IMAP4.error, OSError):
            self._client.sock.settimeout(2)
            self._client.logout()

    def close(self) -> None:
        self._hang_up()
        self._thread.shutdown(wait=False)

    def _hang_up(self) -> None:
        if line := self._line:
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
            self._thread.submit(self._release, line)
            self._line = None

    def _release(self, line: socket.socket) -> None:
        with line, suppress(AttributeError, OSError):  # it has no client if the greeting failed
            self._client.shutdown()


@asynccontextmanager
async def opened(access: Access, name: str, *, may_change: bool) -> AsyncIterator[Folder]:
    folder = Folder(access)
    try:
        await access.signed_in(folder.enter)
        await folder.do(partial(folder.select, name, may_change))
        yield folder
        await folder.do(folder.leave)
    except imaplib.IMAP4.readonly:
        raise access.error(f"does not let {preview(name)} be changed. Leave out `mark_read`.", "mail_error") from None
    except (imaplib.IMAP4.abort, OSError) as error:
        raise access.broken(error) from None
    except (imaplib.IMAP4.error, Declined) as error:
        raise _refused(access, _words(error.args)) from None
    finally:
        folder.close()


def _refused(access: Access, said: str) -> ComponentError:
    fix = " It can only search for text in ASCII." if "BADCHARSET" in said else ""
    return access.error(f"answered: {access.quoted(said)}.{fix}", "mail_error", retry=bool(_FOR_NOW.search(said)))


def _checked(answer: tuple[str, list[Any]]) -> list[Any]:
    if answer[0] != "OK":
        raise Declined(_words(answer[1]))
    return answer[1]


def _words(parts: Any) -> str:
    return " ".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)


def _quoted(text: bytes) -> bytes:
    return b'"%s"' % re.sub(rb'["\\]', rb"\\\g<0>", text)
