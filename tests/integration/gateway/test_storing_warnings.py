from tests.support.api import expect

MISTAKEN = """
nodes:
  never: {use: set, if: false, with: {value: "{{ input | replace('x') }}"}}
  a: {use: set, with: {value: 1}}
output: "{{ nodes.a }}"
"""


def test_a_mistake_that_is_never_reached_stops_no_way_of_running(api, unique):
    (warning,) = api.push(unique, MISTAKEN)["warnings"]

    assert (warning["line"], warning["path"]) == (3, "nodes.never.with.value")
    assert api.output(unique) == api.output(MISTAKEN) == 1
    assert api.output({"nodes": {"in": {"use": "include", "with": {"recipe": unique}}}}) == 1


def test_storing_looks_at_the_secrets_and_into_the_recipes_that_are_included(api, unique):
    api.push(f"{unique}-inner", "nodes: {a: {use: echo}}")
    api.push(f"{unique}-outer", f"nodes: {{in: {{use: include, with: {{recipe: {unique}-inner}}}}}}")
    recipe = {
        "nodes": {
            "sub": {"use": "include", "with": {"recipe": f"{unique}-outer"}},
            "send": {"use": "echo", "with": {"value": f"{{{{ secrets.{unique} }}}}"}},
        },
        "triggers": {"t": {"on": "node-failed", "node": "sub.in.b", "run": f"{unique}-inner"}},
    }

    def warned():
        return [warning["path"] for warning in api.push(unique, recipe)["warnings"]]

    assert warned() == ["nodes.send.with.value", "triggers.t.node"]
    expect(200, api.put(f"/secrets/{unique}", json={"value": "a long enough value"}))
    assert warned() == ["triggers.t.node"]
