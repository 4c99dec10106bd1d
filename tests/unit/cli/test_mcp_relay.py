import httpx
import pytest
from mcp import types

from cli import mcp_relay
from stockpot.errors import Unavailable

CUT, DOWN = httpx.RemoteProtocolError("cut"), httpx.ConnectError("refused")
ANSWER = httpx.Response(200, json={"jsonrpc": "2.0", "id": 1, "result": {}})


@pytest.fixture
def keys():
    return []


@pytest.fixture
def call(keys, monkeypatch):
    monkeypatch.setattr(mcp_relay, "_SECONDS_BETWEEN_TRIES", 0, raising=False)

    async def call(tool, *script):
        left = list(script)

        def answer(request):
            keys.append(request.headers.get("idempotency-key"))
            if isinstance(each := left.pop(0) if left[1:] else left[0], Exception):
                raise each
            return each

        async with httpx.AsyncClient(transport=httpx.MockTransport(answer)) as http:
            request = types.JSONRPCRequest(jsonrpc="2.0", id=1, method="tools/call", params={"name": tool})
            return await mcp_relay._Gateway(http, "http://gateway.test", None).ask(request)

    return call


@pytest.mark.parametrize("loss", [CUT, httpx.Response(502)])
async def test_a_call_that_is_cut_off_is_repeated_under_a_key_of_its_own(call, keys, loss):
    assert (await call("refund", loss, DOWN, ANSWER)).result == {}
    await call("refund", ANSWER)

    assert keys[0] == keys[1] == keys[2] != keys[3]


async def test_a_gateway_that_stays_away_may_have_started_a_run(call, monkeypatch):
    monkeypatch.setattr(mcp_relay, "SECONDS_TO_REPEAT", 0.01, raising=False)

    with pytest.raises(Unavailable, match="A run may have started"):
        await call("refund", CUT, DOWN)


@pytest.mark.parametrize(
    ("tool", "loss", "said"), [("refund", DOWN, "refused$"), ("send_command", CUT, "may have been carried out")]
)
async def test_what_is_not_repeated(call, keys, tool, loss, said):
    with pytest.raises(Unavailable, match=said):
        await call(tool, loss, ANSWER)

    assert len(keys) == 1
