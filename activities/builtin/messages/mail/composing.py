"""Writes a message. Its headers are encoded here, since the standard library would first decode what looks encoded."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from email import policy
from email.header import Header
from email.message import EmailMessage, MIMEPart
from email.utils import format_datetime
from typing import NamedTuple

from stockpot.connections.addresses import Address
from stockpot.values.file_names import UNKNOWN_TYPE, media_type_of, safe_name
from stockpot.values.text import charset_of

_POLICY = policy.SMTP.clone(cte_type="7bit")
_BREAKS = re.compile(r"\s*[\x00-\x1f\x7f-\x9f\u2028\u2029][\s\x00-\x1f]*")
_LONGEST_PLAIN = 900  # a line may have 998 characters


class Attachment(NamedTuple):
    name: str
    content_type: str | None
    content: bytes


@dataclass(frozen=True)
class Draft:
    id: str
    people: dict[str, list[Address]]
    """By header."""
    subject: str
    text: str | None
    html: str | None
    attachments: list[Attachment]
    thread: list[str]

    def written(self) -> bytes:
        headers = {name: ",\r\n ".join(map(_person, people)) for name, people in self.people.items() if people}
        if "To" not in headers and "Cc" not in headers:
            headers["To"] = "undisclosed-recipients:;"
        headers |= {
            "Subject": _subject(self.subject),
            "Date": format_datetime(datetime.now(UTC)),
            "Message-ID": self.id,
        }
        if self.thread:
            headers |= {"In-Reply-To": self.thread[-1], "References": "\r\n ".join(self.thread)}
        # RFC 3834: with this, out-of-office replies and other programs do not answer, and so start no loop.
        headers["Auto-Submitted"] = "auto-replied" if self.thread else "auto-generated"
        return "".join(f"{name}: {value}\r\n" for name, value in headers.items()).encode() + self._body().as_bytes()

    def _body(self) -> MIMEPart:
        body = EmailMessage(_POLICY)
        if self.html and not self.text:
            body.set_content(self.html, "html")
        else:
            body.set_content(self.text or "")
            if self.html:
                body.add_alternative(self.html, "html")
        for name, content_type, content in self.attachments:
            label = media_type_of(name, content_type).lower()
            # These two may not be in base64, which alone keeps a file as it is.
            kind = UNKNOWN_TYPE if label.startswith(("message/", "multipart/")) else label.partition(";")[0]
            params = {"charset": charset} if (charset := charset_of(label)) else {}
            filename = safe_name(name).replace("=?", "=_")
            body.add_attachment(content, *kind.split("/"), filename=filename, params=params)
        return body


def _is_plain(text: str) -> bool:
    return text.isascii() and "=?" not in text and len(text) <= _LONGEST_PLAIN


def _subject(text: str) -> str:
    text = _BREAKS.sub(" ", text).strip()
    return text if _is_plain(text) else Header(text, "utf-8", header_name="Subject").encode(linesep="\r\n")


def _person(person: Address) -> str:
    if not person.name:
        return person.address
    if _is_plain(person.name):
        return '"{}" <{}>'.format(re.sub(r'["\\]', r"\\\g<0>", person.name), person.address)
    name = Header(person.name, "utf-8").encode(linesep="\r\n")
    return f"{name} <{person.address}>"
