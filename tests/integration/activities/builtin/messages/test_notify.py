import asyncio
import threading
from types import SimpleNamespace

import pytest

from activities.builtin.messages.apprise.client import send_to
from stockpot.egress_policy import LOOPBACK, Policy
from stockpot.errors import ComponentError
from tests.support.forward_proxy import forward_proxy
from tests.support.service import Reply
from tests.support.waiting import eventually


def context(allow=LOOPBACK, proxy=None):
    notes = {}

    async def note(name, value):
        notes[name] = value

    async def noted():
        return dict(notes)

    policy = Policy.parse(allow, proxy)
    return SimpleNamespace(idempotency_key="key", egress_policy=policy, notes=notes, _note=note, _notes=noted)


def urls(service, *names):
    return [f"json://127.0.0.1:{service.port}/{name}?rto=600" for name in names]


def test_no_retry_sends_it_again_to_a_recipient_that_has_it(api, service):
    service.on("/steady", {})
    service.on("/shaky", Reply(status=500), Reply(status=500), {})
    settings = {"title": "Soup", "message": "{{ data }}", "to": urls(service, "shaky", "steady")}
    menu = {"use": "export", "with": {"filename": "menu.txt", "content": "Leek and potato"}}
    tell = {"use": "notify", "after": "menu", "retry": {"max": 1, "delay": 0}, "with": settings}
    run = api.finish({"nodes": {"menu": menu, "tell": tell}})
    assert run["error"]["message"] == "The notification was not taken by `to` number 1 (json)."

    api.command(run["id"], "retry")

    api.until(run["id"], lambda run: run["status"] == "completed")
    assert (len(service.to("/steady")), len(service.to("/shaky"))) == (1, 3)
    assert {each.json["message"] for each in service.requests} == {"Leek and potato"}


async def test_a_recipient_is_noted_while_one_before_it_hangs(service):
    ctx, to, released = context(), urls(service, "stuck", "steady"), threading.Event()
    service.on("/stuck", lambda _: released.wait(), {})
    service.on("/steady", {})
    attempt = asyncio.create_task(send_to(to, "Soup", "", "info", ctx))
    try:
        await asyncio.to_thread(eventually, lambda: ctx.notes and service.to("/stuck"))
        attempt.cancel()
        with pytest.raises(asyncio.CancelledError):
            await attempt
    finally:
        released.set()

    for _ in range(2):
        await send_to([*reversed(to), *to], "Soup", "", "info", ctx)

    assert (len(service.to("/steady")), len(service.to("/stuck"))) == (1, 2)
    assert "steady" not in str(ctx.notes)


async def test_a_url_that_cannot_be_used_is_named_by_its_place_and_holds_up_no_other(service):
    ctx, unfit = context(), ["syslog://", "nonsense://token", "json://127.0.0.1/?template=file.txt"]
    service.on("/shaky", Reply(status=500), {})

    for code, retry in [("notify_failed", True), ("invalid_settings", False)]:
        with pytest.raises(ComponentError, match=r"`to` number 1.*number 2.*number 3") as failure:
            await send_to([*unfit, *urls(service, "shaky")], "Soup", "", "info", ctx)
        assert (failure.value.code, failure.value.retry) == (code, retry)
        assert not any(url in failure.value.message for url in unfit)

    assert (len(service.requests), len(ctx.notes)) == (2, 1)


async def test_apprise_is_held_to_the_policy(service):
    with pytest.raises(ComponentError, match="STOCKPOT_EGRESS_ALLOW") as refusal:
        await send_to(urls(service, "hook"), "Soup", "", "info", context(allow=""))

    assert (refusal.value.code, refusal.value.retry, service.requests) == ("egress_denied", False, [])


async def test_it_goes_through_the_proxy_to_the_hosts_that_the_policy_allows(service):
    """The proxy takes any host to the test's own service."""
    service.on("/hook", {})
    service.on("/moved", Reply(status=307, headers={"location": f"{service.url}/private"}))
    listed = f"kitchen.test:{service.port}"
    async with forward_proxy("cook:p@ss") as (port, heard):
        ctx = context("kitchen.test", f"http://cook:p%40ss@127.0.0.1:{port}")
        allowed = [f"json://{listed}/hook", f"json://{listed}/moved?redirect=yes", f"jsons://{listed}/?cto=1&rto=1"]
        private = [*urls(service, "private"), f"json://127.0.0.1:{port}/", f"mailto://127.0.0.1:{port}?from=a@b.test"]
        with pytest.raises(ComponentError) as failure:
            await send_to([*allowed, *private], "Soup", "", "info", ctx)

    assert sorted(heard) == [f"CONNECT {listed}", f"POST http://{listed}/hook", f"POST http://{listed}/moved"]
    assert sorted(each.path for each in service.requests) == ["/hook", "/moved"]
    assert failure.value.message.count("127.0.0.1 is a private or local address") == 4
    assert len(ctx.notes) == 1
