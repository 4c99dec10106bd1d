"""Connections to a database or a mail server: storing them, and finding where they lead."""

import json

import pytest

from stockpot.connections.checking import read_definition
from stockpot.connections.credentials import quotable
from stockpot.connections.keeper import User
from stockpot.connections.sending import Connected
from stockpot.connections.servers import open_server
from stockpot.egress.client import Egress, Policy
from stockpot.errors import StockpotError

DATABASE = {"type": "database", "url": "postgres://me:HIDDEN@db.example.com/shop"}
SMTP = {"type": "smtp", "host": "mail.example.com", "username": "me"}
BEARER = {"type": "bearer", "baseUrl": "https://api.example.com", "token": "t"}


@pytest.fixture
async def opened(kitchen):
    async def opened(fields, type, *, at=(), allow=""):
        async def resolver(host, port):
            return list(at)

        await kitchen.keeper.put("home", "it", read_definition(fields))
        async with Egress(Policy.parse(allow), resolver) as egress:
            return await open_server(kitchen.keeper, "home", "it", type, User("run", "node"), egress, pytest.fail)

    return opened


async def test_only_the_addresses_that_the_policy_allows_are_given(opened):
    server = await opened(DATABASE, "database", at=["127.0.0.2", "127.0.0.1"], allow="127.0.0.1")

    assert await server.addresses() == ["127.0.0.1"]
    assert "HIDDEN" not in repr(server)


@pytest.mark.parametrize(("at", "code"), [(["127.0.0.1"], "egress_denied"), ([], "network_error")])
async def test_host_with_no_allowed_address_is_refused(opened, at, code):
    with pytest.raises(StockpotError, match=r"db\.example\.com") as raised:
        await (await opened(DATABASE, "database", at=at)).addresses()

    assert raised.value.code == code


@pytest.mark.parametrize(
    ("fields", "type", "code", "words"),
    [
        (BEARER, "smtp", "wrong_connection_type", "`bearer`, but this needs one of the type `smtp`"),
        ({**SMTP, "password": "pw"}, "imap", "wrong_connection_type", "`smtp`, but this needs one of the type `imap`"),
        ({**SMTP, "oauth": "it"}, "smtp", "wrong_connection_type", "`oauth2` as the `oauth` of `it`"),
        ({**SMTP, "oauth": "gone"}, "smtp", "connection_not_found", "signs in through `gone`"),
    ],
)
async def test_connection_that_does_not_fit_is_named(opened, fields, type, code, words):
    with pytest.raises(StockpotError, match=words) as raised:
        await opened(fields, type)

    assert raised.value.code == code


async def test_http_neither_uses_nor_masks_a_mail_password(kitchen):
    await kitchen.keeper.put("home", "it", read_definition({**SMTP, "password": "invoice"}))
    connection = await kitchen.keeper.open("home", "it")

    assert list(quotable(connection)) == []
    with pytest.raises(StockpotError, match="`smtp`, but this needs one for HTTP"):
        Connected(connection, kitchen.keeper, User("run", "node"), None, pytest.fail)


@pytest.mark.parametrize(
    ("flags", "stdin", "shown"),
    [
        ("--type database", DATABASE["url"], {"baseUrl": "postgresql://db.example.com:5432/shop", "tls": "prefer"}),
        (
            "--type smtp --host mail.example.com --port 465 --username HIDDEN --from a@example.com",
            "HIDDEN\n",
            {"baseUrl": "smtps://mail.example.com:465", "tls": "implicit", "from": "a@example.com"},
        ),
        ("--type smtp --host relay --tls none", "", {"baseUrl": "smtp://relay:25", "tls": "none"}),
        (
            "--type imap --host mail.example.com --username HIDDEN --oauth google",
            "",
            {"baseUrl": "imaps://mail.example.com:993", "tls": "implicit", "oauth": "google"},
        ),
    ],
)
def test_command_stores_one_and_shows_it_without_its_credential(stack, api, unique, flags, stdin, shown):
    stored = stack.cli("connections", "set", unique, *flags.split(), stdin=stdin)

    assert stored.returncode == 0, stored.stderr
    summary = api.json(f"/connections/{unique}")
    assert summary.items() >= {**shown, "hosts": [], "state": "ready"}.items()
    assert "HIDDEN" not in json.dumps(summary)


def test_database_url_in_the_gateways_flag_is_not_repeated(stack, unique):
    refused = stack.cli("connections", "set", unique, "--type", "database", "--url", DATABASE["url"], stdin="")

    assert "gateway's address" in refused.stderr
    assert "HIDDEN" not in refused.stderr
