import pytest

from tests.support.api import expect
from tests.support.pools import holders
from tests.support.waiting import eventually

ID = 2**63 + 1


def script(source, **settings):
    return {"use": "code", "with": {"language": "javascript", "source": source, **settings}}


def logs(api, run_id, path):
    return [(line["level"], line["message"]) for line in api.node(run_id, path)["logs"]]


@pytest.mark.parametrize("local", [False, True])
def test_it_runs_on_a_worker_and_is_not_a_template(api, local):
    source = "console.warn('adding', step)\nreturn {z: data.id + BigInt(step), a: '{{ input.id }} {% if {#'}"
    node = script(source, inputs={"step": "{{ input.step }}"})

    run = api.finish({"local": local, "nodes": {"next": node}}, {"id": ID, "step": 1})

    assert list(run["output"].items()) == [("z", ID + 1), ("a", "{{ input.id }} {% if {#")]
    assert logs(api, run["id"], "next") == [("warning", "adding 1")]


@pytest.mark.parametrize("batch", [False, 4])
def test_items_share_nothing_and_a_bomb_costs_only_its_own(api, batch):
    source = """
        globalThis.calls = (globalThis.calls ?? 0) + 1
        if (n == 2) for (const all = []; ; ) all.push(new Array(1e5).fill(n))
        return [n, calls]
    """
    body = {"js": script(source, inputs={"n": "{{ item }}"}, memory_mib=16)}
    each = {"use": "foreach", "with": {"items": list(range(8)), "batch": batch, "on_error": "collect"}, "nodes": body}

    output = api.output({"nodes": {"each": each}})

    assert output.pop(2)["error"]["code"] == "limit_exceeded"
    assert output == [[n, 1] for n in range(8) if n != 2]


def test_a_loop_hands_each_round_the_last(api):
    body = {"js": script("return n + 1n", inputs={"n": "{{ previous | default(input.id, true) }}"})}
    loop = {"use": "loop", "with": {"until": "{{ index == 2 }}"}, "nodes": body}

    assert api.output({"nodes": {"count": loop}}, {"id": ID}) == ID + 3


def test_a_failure_has_its_line_and_its_log(api):
    run = api.finish({"nodes": {"js": script("console.log('before')\nreturn data.a.b")}})

    assert run["error"]["code"] == "code_error"
    assert "Line 2: TypeError" in run["error"]["message"]
    assert logs(api, run["id"], "js")[0] == ("info", "before")


def test_a_cancel_ends_an_endless_loop(api):
    node = script("const big = new Uint8Array(5e8).fill(1); while (big[0]) {}", time_limit=60, memory_mib=1024)
    run_id = api.start({"nodes": {"js": node}})
    eventually(holders)

    api.command(run_id, "cancel")

    assert api.ended(run_id)["status"] == "canceled"
    eventually(lambda: not holders(), 30)


def test_a_secret_is_masked_in_the_output_the_log_and_an_error(api, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": 'open "sesame" now'}))
    inputs = {"key": f"{{{{ secrets.{unique} }}}}"}
    nodes = {
        "first": script("console.log(key, {key})\nreturn {size: key.length, key}", inputs=inputs),
        "second": script("return data.key.startsWith('***sealed-')") | {"after": "first"},
        "third": script("throw new Error(key)", inputs=inputs) | {"after": "second"},
    }
    api.push(unique, {"nodes": nodes})

    run = api.finish(unique)

    assert api.node(run["id"], "first")["output"] == {"size": 17, "key": "***"}
    assert logs(api, run["id"], "first") == [("info", '*** {"key": "***"}')]
    assert api.node(run["id"], "second")["output"] is True
    assert "Line 1: Error: ***" in run["error"]["message"]
    assert "sesame" not in str([run, api.events(run["id"])])
