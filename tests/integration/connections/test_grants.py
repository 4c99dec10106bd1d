"""What is sent to a provider for each grant, and what follows from its answers."""

import asyncio
import itertools

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from stockpot.errors import ComponentError, Conflict, NotFound
from stockpot.store import connections
from tests.support.forward_proxy import forward_proxy
from tests.support.oauth_provider import CLIENT_ID, form_of, query_of
from tests.support.service import Reply


async def failure(call):
    with pytest.raises(ComponentError) as raised:
        await call
    return raised.value


async def test_client_credentials_are_sent_with_scopes_and_params_and_the_token_is_cached(kitchen, provider):
    await kitchen.put("client_credentials", params={"audience": "stock", "version": 2})

    assert set(await kitchen.fifty()) == provider.valid
    (request,) = provider.requests()
    expected = {"grant_type": "client_credentials", "scope": "read write", "audience": "stock", "version": "2"}
    assert form_of(request) == expected


@pytest.mark.parametrize(("takes", "tries"), [("basic", 1), ("body", 2), ("unescaped", 3)])
async def test_way_of_client_authentication_is_found_and_remembered(kitchen, provider, takes, tries):
    provider.takes = takes

    await kitchen.token(await kitchen.new_keeper(), rejected=await kitchen.connect())

    assert (len(provider.requests("authorization_code")), len(provider.requests("refresh_token"))) == (tries, 1)


async def test_public_client_sends_its_id_alone(kitchen, provider):
    provider.takes, provider.secret = "body", None

    await kitchen.token(rejected=await kitchen.connect(clientSecret=None))

    assert [each.headers.get("authorization") for each in provider.requests()] == [None, None]


@pytest.mark.parametrize("reply", [Reply({"error": "invalid_grant"}, 400), Reply(b"", 502)])
async def test_code_that_may_be_spent_is_not_sent_again(kitchen, provider, reply):
    await kitchen.put()
    provider.answer(reply)

    outcome = await kitchen.come_back(await kitchen.consent_page())

    assert f"answered {reply.status}" in outcome.error
    assert (len(provider.requests()), (await kitchen.shown()).state) == (1, "unauthorized")


@pytest.mark.parametrize("algorithm", ["RS256", "ES256", "ES384"])
async def test_assertion_is_signed_as_a_service_account_does(kitchen, provider, algorithm):
    curve = {"ES256": ec.SECP256R1(), "ES384": ec.SECP384R1()}.get(algorithm)
    key = ec.generate_private_key(curve) if curve else rsa.generate_private_key(65537, 2048)
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
    await kitchen.put("jwt_bearer", clientSecret=None, privateKey=pem, params={"sub": "a@example.com", "kid": "7"})
    provider.answer({"access_token": "signed-for"})

    assert await kitchen.token() == "signed-for"
    (request,) = provider.requests()
    form = form_of(request)
    claims = jwt.decode(form["assertion"], key.public_key(), [algorithm], audience=f"{provider.url}/token", leeway=600)
    assert (claims["iss"], claims["sub"], claims["scope"]) == (CLIENT_ID, "a@example.com", "read write")
    assert jwt.get_unverified_header(form["assertion"])["kid"] == "7"
    assert form["grant_type"] == "urn:ietf:params:oauth:grant-type:jwt-bearer"
    assert "authorization" not in request.headers


async def test_refresh_token_is_kept_where_no_new_one_comes(kitchen, provider):
    provider.rotates = False

    await kitchen.token(rejected=await kitchen.token(rejected=await kitchen.connect()))

    assert len(provider.valid) == 3


async def test_token_that_expires_at_once_is_still_used_by_the_call_that_got_it(kitchen, provider):
    provider.lifetime = 1e-6
    await kitchen.put("client_credentials")

    assert [await kitchen.token(), await kitchen.token()] == provider.issued


@pytest.mark.parametrize("is_rejected", [True, False])
async def test_token_with_no_refresh_token_is_used_to_its_end(kitchen, provider, is_rejected):
    provider.answer({"access_token": "only", "expires_in": 3600})
    await kitchen.connect()
    await kitchen.leave(59)
    assert await kitchen.token() == "only"
    await kitchen.leave(59 if is_rejected else -1)

    error = await failure(kitchen.token(rejected="only" if is_rejected else None))

    assert (error.code, "no refresh token" in error.message) == ("connection_expired", True)
    assert (len(provider.requests()), len(await kitchen.notifications())) == (1, 1)


async def test_valid_token_is_used_while_the_endpoint_is_down_or_slow(kitchen, provider):
    first = await kitchen.connect()
    await kitchen.leave(59)
    provider.answer(Reply(b"", 500))
    assert await kitchen.token() == first

    provider.gate.clear()
    assert await kitchen.token(await kitchen.new_keeper(early=0.01)) == first


async def test_refused_secret_is_told_once_and_a_new_one_keeps_the_consent(kitchen, provider):
    first = await kitchen.connect(clientAuth="basic", clientSecret=provider.secret)
    provider.secret = "the-next-secret"

    errors = [*await kitchen.fifty(rejected=first), *await kitchen.fifty(rejected=first)]

    assert {(error.code, error.retry) for error in errors} == {("connection_expired", False)}
    assert "stockpot connections set shop" in errors[0].message
    assert ((await kitchen.shown()).state, len(await kitchen.notifications())) == ("refused", 1)
    assert len(provider.requests("refresh_token")) == 2  # escaped, and not
    assert (await kitchen.put(clientSecret=provider.secret)).state == "ready"
    assert await kitchen.token(rejected=first) in provider.valid - {first}


async def test_refused_client_heals_when_the_provider_relents(kitchen, provider):
    await kitchen.put("client_credentials", clientAuth="body")
    keeper = await kitchen.new_keeper(refusal=0)
    for _ in range(2):
        assert (await failure(kitchen.token(keeper))).code == "connection_expired"
    provider.takes = "body"

    assert await kitchen.token(keeper) in provider.valid
    assert ((await kitchen.shown()).state, len(await kitchen.notifications())) == ("ready", 1)


async def test_token_requests_go_through_the_proxy(kitchen, provider):
    await kitchen.put("client_credentials")

    async with forward_proxy() as (port, heard):
        token = await kitchen.token(await kitchen.new_keeper(allow="127.0.0.1", proxy=f"http://127.0.0.1:{port}"))

    assert ({token}, heard) == (provider.valid, [f"POST {provider.url}/token"])


async def test_token_requests_are_bounded_and_follow_no_redirect(kitchen, provider, service):
    await kitchen.put("client_credentials")
    provider.answer(Reply(b"", 307, {"location": "/elsewhere"}), Reply(itertools.repeat(b" " * 65536)))
    errors = [await failure(kitchen.token()), await failure(kitchen.token())]
    errors.append(await failure(kitchen.token(await kitchen.new_keeper(allow=""))))
    provider.gate.clear()
    errors.append(await failure(kitchen.token(await kitchen.new_keeper(request=0.05))))

    expected = [("token_error", False), ("token_error", True), ("egress_denied", False), ("token_error", True)]
    assert [(error.code, error.retry) for error in errors] == expected
    assert (service.to("/elsewhere"), (await kitchen.shown()).state) == ([], "ready")


async def test_without_consent_the_error_gives_the_command(kitchen, provider):
    await kitchen.put()

    error = await failure(kitchen.token())

    assert (error.code, "`stockpot connections authorize shop`" in error.message) == ("connection_expired", True)
    assert provider.requests() == []


async def test_consent_page_has_pkce_params_and_its_own_query(kitchen, provider):
    params = {"prompt": "consent", "resource": "urn:stock"}
    await kitchen.put(authorizeUrl=f"{provider.url}/authorize?p=b2c", params=params, scopeSeparator=",")

    page = await kitchen.consent_page()

    asked = query_of(page.url)
    assert asked["state"] not in str(
        await kitchen.store.read(lambda db: db.exec_driver_sql("SELECT * FROM consents").all())
    )
    fixed = {"p": "b2c", "scope": "read,write", "response_type": "code", "code_challenge_method": "S256", **params}
    assert asked.items() >= fixed.items()
    assert asked["redirect_uri"] == page.redirect_uri == "https://pot.example.com/oauth/callback"
    assert (await kitchen.come_back(page)).error is None
    assert form_of(provider.requests()[0]).keys() & params.keys() == {"resource"}


async def test_old_states_are_refused_and_pruned(kitchen):
    await kitchen.put()
    page = await kitchen.consent_page()
    await kitchen.store.write(lambda db: db.exec_driver_sql("UPDATE consents SET expires_at = 1"))

    assert await kitchen.come_back(page) is None
    await kitchen.consent_page()
    assert await kitchen.store.read(lambda db: db.exec_driver_sql("SELECT count(*) FROM consents").scalar()) == 1


async def test_a_wrong_name_is_not_answered_with_the_list(kitchen):
    await kitchen.put()

    for name, is_named in (("shpo", True), ("bank", False)):
        with pytest.raises(NotFound) as missing:
            await kitchen.keeper.open("home", name)
        assert ("`shop`" in missing.value.message) is is_named


async def test_other_grants_have_no_consent_page(kitchen):
    await kitchen.put("client_credentials")

    with pytest.raises(Conflict, match="needs no consent"):
        await kitchen.consent_page()


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({}, True),
        ({"baseUrl": "https://new.example.com", "hosts": ["*.example.com"], "scopes": "write, read"}, True),
        ({"clientId": "another"}, False),
        ({"tokenUrl": "https://new.example.com/token"}, False),
        ({"scopes": ["read"]}, False),
        ({"params": {"audience": "another"}}, False),
    ],
)
async def test_consent_lasts_as_long_as_what_it_was_given_for(kitchen, change, is_kept):
    await kitchen.connect()
    page = await kitchen.consent_page()

    stored = await kitchen.put(**change)

    assert stored.state == ("ready" if is_kept else "unauthorized")
    assert is_kept or "consent is dropped" in stored.reason
    assert bool((await kitchen.keeper.open("home", "shop")).tokens) == is_kept
    assert bool(await kitchen.come_back(page)) == is_kept


async def test_callback_for_a_deleted_connection_does_not_write_into_its_successor(kitchen, provider):
    await kitchen.put()
    provider.gate.clear()
    back = asyncio.create_task(kitchen.come_back(await kitchen.consent_page()))
    await kitchen.until(provider.requests)
    await kitchen.store.write(connections.remove, "home", "shop")
    await kitchen.put()
    provider.gate.set()

    assert "changed or deleted" in (await back).error
    assert (await kitchen.shown()).state == "unauthorized"
