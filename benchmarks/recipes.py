"""The recipes that are measured."""

from typing import Any

from tests.support.api import Api

VALUE = 7
WAITING = "nodes: {ask: {use: starts_task, with: {task_id: '{{ run.id }}'}}}"
PURE_LOOP = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(input.items) }}"}
    nodes: {double: {use: set, with: {value: "{{ item * 2 }}"}}}
"""
CHAIN = ["echo"] * 10
MIXED = ["echo", "condition", "set", "condition", "set", "echo", "condition", "set", "condition", "set"]


def in_a_row(uses: list[str], *, local: bool = False) -> dict[str, Any]:
    """Each node waits for the one before it, and the last gives the input's `value`.

    An `http` node sends it to the input's `url`, and gives it as `{"value": …}`.
    """
    nodes: dict[str, Any] = {}
    after, value = [], "input.value"
    for number, use in enumerate(uses):
        id = f"n{number}"
        if use == "condition":
            nodes[id] = {"use": use, "after": after, "with": {"expr": f"{{{{ {value} > 0 }}}}"}}
            after = [f"{id}.true"]
        elif use == "http":
            nodes[id] = {"use": use, "after": after, "with": {"url": f"{{{{ input.url }}}}/{{{{ {value} }}}}"}}
            after, value = [id], f"nodes.{id}.value"
        else:
            nodes[id] = {"use": use, "after": after, "with": {"value": f"{{{{ {value} }}}}"}}
            after, value = [id], f"nodes.{id}"
    return {"local": local, "nodes": nodes}


def call_for_each(**options: Any) -> dict[str, Any]:
    get = {"use": "http", "with": {"url": "{{ input.url }}/{{ item }}"}}
    loop = {"items": "{{ range(input.items) }}", "concurrency": 100, **options}
    return {"nodes": {"each": {"use": "foreach", "with": loop, "nodes": {"get": get}}}}


def push_all(api: Api) -> None:
    for name, uses in {"chain": CHAIN, "mixed": MIXED}.items():
        api.push(name, in_a_row(uses))
        api.push(f"{name}-local", in_a_row(uses, local=True))
    api.push("waiting", WAITING)
    api.push("pure-loop", PURE_LOOP)
    api.push("batched-calls", call_for_each(batch=100))


def finish(api: Api, recipe: str, **input: Any) -> Any:
    """The run's output, got with one request when it takes under a minute."""
    run = api.post("/runs", params={"wait": 60}, json={"recipe": recipe, "input": input}).raise_for_status().json()
    if run["status"] != "completed":
        run = api.ended(run["id"], 900)
    assert run["status"] == "completed", run["error"]
    return run["output"]
