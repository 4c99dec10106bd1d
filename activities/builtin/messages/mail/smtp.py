"""Hands a message to an SMTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from aiosmtplib import SMTP, SMTPAuthenticationError, SMTPException, SMTPRecipientRefused, SMTPResponseException

from activities.builtin.messages.mail.access import SECONDS_TO_ANSWER, SECONDS_TO_CONNECT, Access, Rejected
from stockpot.errors import ComponentError
from stockpot.values import limits

_SECONDS_TO_LEAVE = 2
_CLOSING = 421


class Refusal(NamedTuple):
    address: str
    status: int
    message: str

    @property
    def is_for_now(self) -> bool:
        return self.status < 500


@dataclass(frozen=True)
class Sending:
    access: Access
    client: SMTP

    async def send(self, sender: str, recipients: list[str], content: bytes) -> list[Refusal]:
        """Every recipient that is not among the refusals has been sent the message."""
        options = self._options([sender, *recipients], content)
        await self.client.mail(sender, options=options, encoding="utf-8")
        refusals = []
        for address in recipients:
            try:
                await self.client.rcpt(address, encoding="utf-8")
            except SMTPRecipientRefused as refused:
                if refused.code == _CLOSING:
                    raise
                refusals.append(Refusal(address, refused.code, self.access.quoted(refused.message)))
        if len(refusals) < len(recipients):
            await self.client.data(content)
        return refusals

    def _options(self, addresses: list[str], content: bytes) -> list[str]:
        options, most = [], self.client.esmtp_extensions.get("size", "")
        if most.isdecimal() and 0 < int(most) < len(content):
            sizes = (
                f"{int(most) / limits.MIB:,.1f} MiB, and this one is {len(content) / limits.MIB:,.1f} MiB as it is sent"
            )
            raise self.access.error(f"takes a mail of up to {sizes}. Attach less.", "limit_exceeded")
        if self.client.supports_extension("size"):
            options.append(f"SIZE={len(content)}")
        if not (content.isascii() and all(map(str.isascii, addresses))):
            if not self.client.supports_extension("smtputf8"):
                what = "lacks SMTPUTF8, so it takes only addresses that are in ASCII before the `@`."
                raise self.access.error(what, "mail_error")
            options += ["SMTPUTF8", "BODY=8BITMIME"]
        return options


@asynccontextmanager
async def sending(access: Access, domain: str) -> AsyncIterator[Sending]:
    """`domain` is what we greet as. The worker's own name means nothing outside, and ends up in the mail."""
    client = SMTP(
        hostname=access.definition.host,
        local_hostname=domain,
        use_tls=access.definition.tls == "implicit",
        start_tls=False,
        tls_context=await access.tls_context(),
        timeout=SECONDS_TO_ANSWER,
    )
    try:
        await access.signed_in(partial(_enter, access, client))
        yield Sending(access, client)
        with suppress(SMTPException, OSError):
            await client.quit(timeout=_SECONDS_TO_LEAVE)
    except SMTPResponseException as error:
        raise _refused(access, error) from None
    except (SMTPException, OSError) as error:
        raise access.broken(error) from None
    finally:
        client.close()


async def _enter(access: Access, client: SMTP, secret: str) -> None:
    definition = access.definition
    client.close()
    await client.connect(sock=await access.connect(), timeout=SECONDS_TO_CONNECT)
    if definition.tls == "none" and not definition.username:
        with suppress(SMTPResponseException):  # the library goes on to try HELO
            await client.ehlo()
        return
    await client.ehlo()
    if definition.tls == "starttls":
        if not client.supports_extension("starttls"):
            raise access.no_starttls()
        await client.starttls(timeout=SECONDS_TO_CONNECT)
        await client.ehlo()
    if definition.username:
        await _sign_in(access, client, definition.username, secret)


async def _sign_in(access: Access, client: SMTP, username: str, secret: str) -> None:
    """In one way only. The library would try each, and so count a wrong password three times towards a lockout."""
    ways = {"plain": client.auth_plain, "login": client.auth_login, "cram-md5": client.auth_crammd5}
    ways = {"xoauth2": client.auth_xoauth2} if access.definition.oauth else ways
    if (way := next((name for name in ways if name in client.server_auth_methods), None)) is None:
        raise access.no_sign_in()
    try:
        await ways[way](username, secret)
    except SMTPAuthenticationError as error:
        if error.code < 500:
            raise
        raise Rejected(f"{error.code} {error.message}") from None


def _refused(access: Access, error: SMTPResponseException) -> ComponentError:
    what = f"answered {error.code} {access.quoted(error.message)}."
    if not 400 <= error.code < 600:
        return access.error(f"{what} Check that `port` is one for SMTP.", "mail_error")
    return access.error(what, "mail_error", retry=error.code < 500, details={"status": int(error.code)})
