"""A webhook's reply against `POST /runs?wait=` of the same recipe of pure nodes."""

import hmac
import json
from functools import partial

from benchmarks.rig import compare, deployment, embedded, seconds_to_give
from tests.support.api import Api

SECRET, ROUNDS = "a secret of the sender", 201
START = "start: [{webhook: {verify: github, secret: HOOK, reply: true}}]\n"
NODES = """
nodes:
  a: {use: set, with: {value: "{{ input.n + 1 }}"}}
  b: {use: set, after: a, with: {value: "{{ data * 2 }}"}}
"""
RECIPES = {
    "output": NODES + '  c: {use: set, after: b, with: {value: "{{ data }}"}}',
    "respond": NODES + '  c: {use: respond, after: b, with: {body: "{{ data }}"}}',
}
BODY = json.dumps({"n": 20}).encode()


def by_webhook(api: Api, name: str) -> object:
    signature = hmac.new(SECRET.encode(), BODY, "sha256").hexdigest()
    headers = {"X-Hub-Signature-256": f"sha256={signature}", "Content-Type": "application/json"}
    return api.post(f"{api.url}/hooks/default/{name}", content=BODY, headers=headers).json()


def by_api(api: Api, name: str) -> object:
    return api.post("/runs", params={"wait": 30}, json={"recipe": name, "input": {"n": 20}}).json()["output"]


def main() -> None:
    for where, opened in (("stockpot dev", embedded), ("separate processes", deployment)):
        with opened() as stack:
            stack.api.put("/secrets/HOOK", json={"value": SECRET}).raise_for_status()
            for name, recipe in RECIPES.items():
                stack.api.push(name, START + recipe)
                hook, api = (
                    partial(seconds_to_give, 42, partial(way, stack.api, name)) for way in (by_webhook, by_api)
                )
                compare(f"a signed webhook's {name} over POST /runs?wait=, {where}", hook, api, rounds=ROUNDS)


if __name__ == "__main__":
    main()
