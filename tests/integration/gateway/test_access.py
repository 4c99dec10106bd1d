from tests.support.api import expect
from tests.support.deployment import free_port


def test_a_key_over_its_rate_is_refused_and_others_are_not(stack, unique):
    port, other = free_port(), stack.api_for(unique)
    gateway = stack.start_gateway(port, STOCKPOT_RATE_LIMIT="0.01")
    url = f"http://127.0.0.1:{port}/api/v1/whoami"

    expect(200, stack.api.get(url))
    refusal = stack.api.get(url)

    assert "0.01 requests a second" in expect(429, refusal)["detail"]
    assert 0 < int(refusal.headers["retry-after"]) <= 100
    expect(200, other.get(url))
    stack.kill(gateway)
