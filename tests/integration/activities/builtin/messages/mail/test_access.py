"""What `email` and `mailbox` have in common: TLS, signing in and the egress policy."""

import imaplib
from functools import partial
from types import SimpleNamespace

import pytest

from activities.builtin.messages.email import email
from activities.builtin.messages.mailbox import mailbox
from tests.support.mail_servers import HOST, ImapServer, SmtpServer


@pytest.fixture(params=["smtp", "imap"])
def it(request, node):
    """`use` gives how many mails it sent or read."""
    server = request.getfixturevalue(request.param)
    is_smtp = request.param == "smtp"
    function = email if is_smtp else mailbox
    settings = {"to": "ada@example.com"} if is_smtp else {"folder": server.folder("Subject: Soup\n\n")}

    async def use():
        output = await node(function, **settings)
        return len(server.delivered if is_smtp else output)

    return SimpleNamespace(server=server, use=use, failure=partial(node.failure, function, **settings))


@pytest.mark.parametrize("tls", ["implicit", "starttls", "none"])
async def test_each_kind_of_tls_works(it, node, tls):
    await node.connect(it.server.definition(tls))

    assert await it.use() == 1


@pytest.mark.parametrize("tls", ["implicit", "starttls"])
async def test_certificate_must_be_for_the_host(it, node, tls):
    await node.connect(it.server.definition(tls, host="other.test"))

    error = await it.failure()

    assert (error.code, error.retry) == ("tls_error", False)
    assert "other.test" in error.message


async def test_implicit_tls_on_a_plain_port_suggests_starttls(it, node):
    await node.connect(it.server.definition("implicit", port=it.server.ports["starttls"]))

    assert "`tls: starttls`" in (await it.failure()).message


async def test_starttls_is_never_given_up(node, certificates):
    with SmtpServer() as smtp, ImapServer(certificates, "ssl = no") as imap:
        for server, function, settings in (smtp, email, {"to": "ada@example.com"}), (imap, mailbox, {}):
            await node.connect(server.definition() | {"tls": "starttls"})
            assert "does not offer STARTTLS" in (await node.failure(function, **settings)).message

    assert smtp.sign_ins == smtp.delivered == []


async def test_wrong_password_is_named_as_the_cause_and_not_shown(it, node):
    await node.connect(it.server.definition(password="guess"))

    error = await it.failure()

    assert (error.code, error.retry) == ("sign_in_failed", False)
    assert "the username or the password" in error.message
    assert "guess" not in error.message


async def test_rejected_token_is_replaced_once(it, node, provider):
    it.server.tokens = provider.valid
    await node.connect(it.server.definition("starttls", password=None, oauth="account"))
    for revocations in range(3):
        assert await it.use() > 0
        assert len(provider.requests()) == 1 + revocations
        provider.revoke()
        node.key += "-next"
    assert node.looked_up == [HOST] * 3

    it.server.tokens, asked = set(), len(provider.requests())
    error = await it.failure()

    assert (error.code, len(provider.requests())) == ("sign_in_failed", asked + 1)
    assert "the token of `account`" in error.message
    assert not [token for token in provider.issued if token in error.message]


async def test_only_allowed_addresses_are_connected_to(it, node, monkeypatch):
    await node.connect(it.server.definition("starttls"))
    policy = node.services.egress.policy
    with monkeypatch.context() as patch:
        patch.setattr(node.services.egress, "policy", type(policy)())
        assert (await it.failure()).code == "egress_denied"

    assert await it.use() == 1


async def test_server_that_is_down_is_tried_again(node):
    with SmtpServer() as smtp:
        await node.connect(smtp.definition())

    error = await node.failure(email, to="ada@example.com")

    assert (error.code, error.retry) == ("network_error", True)


async def test_imap_server_with_no_sasl_is_signed_in_to_by_login(node, imap, monkeypatch):
    monkeypatch.setattr(imaplib.IMAP4, "capability", lambda _: ("OK", [b"IMAP4rev1"]))
    await node.connect(imap.definition())
    assert await node(mailbox) == []

    await node.connect(imap.definition(password="guess"))
    assert (await node.failure(mailbox)).code == "sign_in_failed"
