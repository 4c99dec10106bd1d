"""Real mail servers on loopback: aiosmtpd and Dovecot. Each listens in all three `tls` modes."""

import asyncio
import getpass
import grp
import imaplib
import itertools
import os
import pwd
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
from base64 import b64decode
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from pathlib import Path
from typing import NamedTuple

from aiosmtpd.smtp import SMTP, AuthResult
from imap_tools.imap_utf7 import utf7_encode

from stockpot.apart.parent import die_with_parent
from tests.support.deployment import free_port
from tests.support.programs import needed
from tests.support.service import Service
from tests.support.tls_proxy import SERVER_NAME
from tests.support.waiting import eventually

USER, PASSWORD = "cook@example.com", 'made-up "pass" wörd'
HOST = SERVER_NAME
"""The name in the servers' certificate, for a resolver of the test's own."""


class Delivered(NamedTuple):
    sender: str
    recipients: list[str]
    content: bytes

    @property
    def message(self):
        return message_from_bytes(self.content, policy=policy.default)


class SmtpServer:
    """`with SmtpServer() as smtp`, and then store `smtp.definition()` as a connection and read `smtp.delivered`."""

    def __init__(self, certificates=None, **options):
        """`certificates` is a folder of `make_certificates`. Without it there is only `tls: none`."""
        self._context, self._options, self.ports = None, options, {}
        if certificates:
            self._context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            self._context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
        self.password, self.tokens = PASSWORD, set()
        self.delivered, self.sign_ins = [], []
        self.answers = {}
        """By a recipient or `DATA`, the replies that it gets before it is accepted."""
        self.gate = threading.Event()
        """While it is clear, a mail is delivered and the reply to it is held back."""
        self.gate.set()

    def definition(self, tls="none", **more):
        place = {"host": "127.0.0.1" if tls == "none" else HOST, "port": self.ports[tls], "tls": tls}
        return {"type": "smtp", **place, "username": USER, "password": self.password, **more}

    def __enter__(self):
        self._stop, listening = asyncio.Event(), threading.Event()

        async def serve():
            self._loop = asyncio.get_running_loop()
            modes = ("none", "starttls", "implicit") if self._context else ("none",)
            servers = [await self._listen(tls) for tls in modes]
            listening.set()
            await self._stop.wait()
            for server in servers:
                server.close()

        self._thread = threading.Thread(target=asyncio.run, args=[serve()], daemon=True)
        self._thread.start()
        listening.wait()
        return self

    def __exit__(self, *_):
        self.gate.set()
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _listen(self, tls):
        upgrade = {"tls_context": self._context, "require_starttls": True} if tls == "starttls" else {}
        options = {"hostname": HOST, "authenticator": self._authenticate, "auth_require_tls": False, **upgrade}
        context = self._context if tls == "implicit" else None
        server = await self._loop.create_server(
            lambda: SMTP(self, **options, **self._options), "127.0.0.1", 0, ssl=context
        )
        self.ports[tls] = server.sockets[0].getsockname()[1]
        return server

    def _authenticate(self, server, session, envelope, mechanism, given):
        return self._verdict(given.login.decode(), given.password.decode(), {self.password})

    async def auth_XOAUTH2(self, server, arguments):
        fields = dict(each.split("=", 1) for each in b64decode(arguments[1]).decode().split("\1") if each)
        verdict = self._verdict(fields["user"], fields["auth"].removeprefix("Bearer "), self.tokens)
        if not verdict.success:
            await server.challenge_auth('{"status":"401"}')
        return verdict

    def _verdict(self, user, secret, valid):
        self.sign_ins.append(secret)
        if user == USER and secret in valid:
            return AuthResult(success=True)
        return AuthResult(success=False, handled=False, message=f"535 5.7.8 {secret!a} is wrong")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.answers.get(address):
            return self.answers[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.answers.get("DATA"):
            return self.answers["DATA"].pop(0)
        self.delivered.append(Delivered(envelope.mail_from, envelope.rcpt_tos, envelope.content))
        await asyncio.to_thread(self.gate.wait)
        return "250 OK"


_DOVECOT = """
base_dir = {folder}/run
state_dir = {folder}/state
log_path = {folder}/log
listen = 127.0.0.1
protocols = imap
default_internal_user = {user}
default_internal_group = {group}
default_login_user = {user}
first_valid_uid = 1
mail_location = maildir:{folder}/mail/%n
mail_fsync = never
ssl_cert = <{certificates}/server.pem
ssl_key = <{certificates}/server.key
disable_plaintext_auth = no
auth_mechanisms = plain xoauth2
auth_failure_delay = 0
passdb {{
  driver = oauth2
  mechanisms = xoauth2
  args = {folder}/oauth2.conf
}}
passdb {{
  driver = passwd-file
  mechanisms = plain
  args = {folder}/passwords
  override_fields = nodelay=y
}}
userdb {{
  driver = static
  args = uid={user} gid={group} home={folder}/mail/%n
}}
service anvil {{
  chroot =
  unix_listener anvil-auth-penalty {{
    mode = 0
  }}
}}
service imap-login {{
  chroot =
  inet_listener imap {{
    port = {starttls}
  }}
  inet_listener imaps {{
    port = {implicit}
  }}
}}
"""


_OAUTH2 = """
introspection_mode = auth
introspection_url = {url}/
active_attribute = active
active_value = yes
"""


class ImapServer:
    """One account. Each test makes a `folder` of its own in it."""

    def __init__(self, certificates, more=""):
        """`more` is added to Dovecot's configuration."""
        self._program, self._certificates, self._more = needed("dovecot", "/usr/sbin/dovecot"), certificates, more
        self.ports = {"starttls": (plain := free_port()), "none": plain, "implicit": free_port()}
        self.tokens, self._numbers = set(), itertools.count()

    def definition(self, tls="none", **more):
        place = {"host": "127.0.0.1" if tls == "none" else HOST, "port": self.ports[tls], "tls": tls}
        return {"type": "imap", **place, "username": USER, "password": PASSWORD, **more}

    def __enter__(self):
        # Not under pytest's folder, which only its owner may enter: Dovecot does not read mail as root.
        folder = self._folder = Path(tempfile.mkdtemp(prefix="dovecot-"))
        account = pwd.getpwnam(getpass.getuser() if os.getuid() else "nobody")
        owner = {"user": account.pw_name, "group": grp.getgrgid(account.pw_gid).gr_name}
        self._issuer = Service()
        self._issuer.on("*", self._introspect)
        (folder / "passwords").write_text(f"{USER}:{{PLAIN}}{PASSWORD}\n")
        (folder / "oauth2.conf").write_text(_OAUTH2.format(url=self._issuer.url))
        settings = _DOVECOT.format(folder=folder, certificates=self._certificates, **owner, **self.ports)
        (folder / "dovecot.conf").write_text(settings + self._more)
        os.chown(folder, account.pw_uid, account.pw_gid)
        command = [self._program, "-F", "-c", folder / "dovecot.conf"]
        self._process = subprocess.Popen(command, preexec_fn=die_with_parent)
        eventually(self._is_listening)
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()
        self._issuer.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _is_listening(self):
        assert self._process.poll() is None, "Dovecot did not start."
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.ports["none"])):
            return True
        return False

    def _introspect(self, request):
        is_valid = request.headers["authorization"].removeprefix("Bearer ") in self.tokens
        return {"email": USER, "active": "yes" if is_valid else "no"}

    @contextmanager
    def client(self):
        with imaplib.IMAP4("127.0.0.1", self.ports["none"]) as client:
            client.authenticate("PLAIN", lambda _: f"\0{USER}\0{PASSWORD}".encode())
            yield client

    def folder(self, *mails, name="Post"):
        """Gives its name."""
        name = f"{name} {next(self._numbers)}"
        with self.client() as client:
            assert client.create(quoted(name))[0] == "OK"
        self.add(name, *mails)
        return name

    def add(self, folder, *mails, flags=None, at=None):
        with self.client() as client:
            client.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for mail in mails:
                assert (
                    client.append(quoted(folder), flags, at, mail.encode() if isinstance(mail, str) else mail)[0]
                    == "OK"
                )

    def unread(self, folder):
        with self.client() as client:
            client.select(quoted(folder), readonly=True)
            return len(client.search(None, "UNSEEN")[1][0].split())


def quoted(folder):
    return '"{}"'.format(utf7_encode(folder).decode().replace('"', '\\"'))
