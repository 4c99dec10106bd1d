"""n8n's side of the recipes in `benchmarks/recipes.py`. Each has a webhook as its trigger, on top of the same nodes."""

from itertools import pairwise
from typing import Any


def _node(type: str, version: float, **parameters: Any) -> dict[str, Any]:
    return {"type": f"n8n-nodes-base.{type}", "typeVersion": version, "position": [0, 0], "parameters": parameters}


def _set(expression: str, type: str = "number") -> dict[str, Any]:
    field = {"id": "value", "name": "value", "type": type, "value": f"={{{{ {expression} }}}}"}
    return _node("set", 3.4, assignments={"assignments": [field]}, options={})


def _condition(value: str) -> dict[str, Any]:
    above = {"leftValue": f"={{{{ {value} }}}}", "operator": {"type": "number", "operation": "gt"}, "rightValue": 0}
    options = {"caseSensitive": True, "typeValidation": "strict", "version": 2}
    return _node("if", 2.2, conditions={"options": options, "combinator": "and", "conditions": [above]}, options={})


def _http(url: str, value: str) -> dict[str, Any]:
    return _node("httpRequest", 4.2, url=f"={url}/{{{{ {value} }}}}", options={})


def _workflow(name: str, steps: list[dict[str, Any]], answer: str) -> dict[str, Any]:
    start = _node("webhook", 2, path=name, httpMethod="POST", responseMode="lastNode", responseData=answer, options={})
    nodes = [{"name": f"n{number}", **node} for number, node in enumerate([start | {"webhookId": name}, *steps])]
    connections = {
        one["name"]: {"main": [[{"node": following["name"], "type": "main", "index": 0}]]}
        for one, following in pairwise(nodes)
    }
    return {"name": name, "nodes": nodes, "connections": connections, "settings": {"executionOrder": "v1"}}


def in_a_row(name: str, uses: list[str], url: str) -> dict[str, Any]:
    """The address is written in, since looking it up in the trigger's output would cost n8n more than it does us."""
    steps, value = [], "$json.body.value"
    for use in uses:
        if use == "condition":
            steps.append(_condition(value))
        else:
            steps.append(_http(url, value) if use == "http" else _set(value))
            value = "$json.value"
    return _workflow(name, steps, "firstEntryJson")


def call_for_each(name: str, url: str) -> dict[str, Any]:
    """One HTTP node takes all the items, with no bound on the requests in flight."""
    numbers = _set("Array.from({length: $json.body.items}, (_, index) => index)", "array")
    items = _node("splitOut", 1, fieldToSplitOut="value", options={})
    return _workflow(name, [numbers, items, _http(url, "$json.value")], "allEntries")
