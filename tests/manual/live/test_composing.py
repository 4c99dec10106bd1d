"""Children fail as composing.md says. `simulate` has no stored recipes."""

from tests.manual.pages import page, words

PAGE = page("composing")


def test_a_call_whose_child_fails_or_is_canceled(api, unique):
    api.push(unique, "nodes: {a: {use: fail, if: input.fails}, b: {use: approval}}")
    caller = {"nodes": {"a": {"use": "call", "with": {"recipe": unique}}}}
    failing, waiting = (api.start(caller, {"fails": fails}) for fails in (True, False))

    api.command(api.until(waiting, lambda run: run["childRunIds"])["childRunIds"][0], "cancel")

    codes = {api.ended(id)["error"]["code"] for id in (failing, waiting)}
    assert codes == words(PAGE.says("| fails with the inner error | fails with %s |"))
