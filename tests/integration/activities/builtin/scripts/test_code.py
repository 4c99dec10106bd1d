RECIPE = """
nodes:
  next:
    use: code
    with:
      inputs: {step: 1}
      source: |
        print("adding", step)
        {"z": data["id"] + step, "a": None}
"""


def test_code_runs_on_a_worker(api):
    api.push("code", RECIPE)
    run = api.finish("code", {"id": 2**70})

    assert list(run["output"].items()) == [("z", 2**70 + 1), ("a", None)]
    assert "adding 1" in [line["message"] for line in api.node(run["id"], "next")["logs"]]
