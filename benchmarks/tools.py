"""A model's tool loop against the same calls written out, and what a long conversation stores."""

import random
from contextlib import closing
from functools import partial

from benchmarks.growth import stored_megabytes
from benchmarks.rig import compare, deployment, report, seconds_to_give
from stockpot.values import Json
from tests.support.api import Api
from tests.support.models import Call, Model, Says, tool_results
from tests.support.service import Request, Service

ROUNDS = 10
TOOL = "inputs: {text: {type: string}}\nnodes: {it: {use: set, with: {value: '{{ input.text | upper }}'}}}"


def reply(request: Request) -> Says | str:
    """The prompt `10 20` asks for ten calls of the tool, each with 20 characters."""
    calls, size = map(
        int, next(each for each in reversed(request.json["messages"]) if each["role"] == "user")["content"].split()
    )
    if len(tool_results(request)) >= calls:
        return "Done."
    return Says(calls=[Call("shout", {"text": random.randbytes(size // 2).hex()})])


def looping(model: Model, calls: int, size: int) -> Json:
    settings = {**model.settings, "prompt": f"{calls} {size}", "tools": ["shout"], "max_rounds": calls + 1}
    return {"nodes": {"desk": {"use": "llm", "with": settings}}}


def written_out(model: Model) -> Json:
    """The loop has an eleventh call of the model, for its answer, which this is spared."""
    nodes: dict[str, Json] = {}
    for number in range(ROUNDS):
        ask = {"use": "llm", "with": {**model.settings, "prompt": "0 0"}}
        nodes[f"ask{number}"] = ask | ({"after": f"tool{number - 1}"} if number else {})
        settings = {"recipe": "shout", "input": {"text": "{{ data.text }}"}}
        nodes[f"tool{number}"] = {"use": "call", "after": f"ask{number}", "with": settings}
    return {"nodes": nodes}


def children_of(api: Api, recipe: Json) -> object:
    run = api.post("/runs", params={"wait": 60}, json={"recipe": recipe}).json()
    run = run if run["status"] == "completed" else api.ended(run["id"], 600)
    return run["error"] or len(run["childRunIds"])


def stored_by(model: Model, calls: int, size: int) -> float:
    with deployment() as stack:
        stack.api.push("shout", TOOL)
        seconds_to_give(1, partial(children_of, stack.api, looping(model, 1, size)))
        before = stored_megabytes(stack)
        seconds_to_give(calls, partial(children_of, stack.api, looping(model, calls, size)))
        return stored_megabytes(stack) - before


def main() -> None:
    with closing(Service()) as service:
        model = Model(service, streams=False).says(reply)
        with deployment() as stack:
            for name, recipe in (("shout", TOOL), ("loop", looping(model, ROUNDS, 20)), ("plain", written_out(model))):
                stack.api.push(name, recipe)
            loop, plain = (
                partial(seconds_to_give, ROUNDS, partial(children_of, stack.api, name)) for name in ("loop", "plain")
            )
            compare("ten rounds over ten calls and ten child runs", loop, plain, rounds=21)
        for size in (2_000, 40_000):
            pairs = [(stored_by(model, 10 * ROUNDS, size), stored_by(model, ROUNDS, size)) for _ in range(3)]
            report(f"MB stored by 100 and by 10 rounds, with calls and results of {size:,} characters", pairs)
            service.requests.clear()


if __name__ == "__main__":
    main()
