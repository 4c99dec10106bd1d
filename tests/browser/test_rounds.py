from playwright.sync_api import expect

from tests.support.models import Call, Model, Says, tool_results

FIND = "inputs: {order: {type: integer}}\nnodes: {it: {use: set, with: {value: {item: <i>Stockpot</i>, paid: 59}}}}"
REFUND = "nodes: {ask: {use: approval, with: {message: Refund it?}}}"


def desk(api, model):
    api.push("find-order", FIND)
    api.push("refund", REFUND)
    settings = {**model.settings, "prompt": "It leaks.", "tools": ["find-order", "refund"], "max_rounds": 30}
    return api.start({"nodes": {"desk": {"use": "llm", "with": settings}}})


def test_the_rounds_show_as_they_come_and_lead_to_their_tools(api, page, visit, service):
    looks = Says("Let me <b>look</b>.", [Call("find-order", {"order": 44}), Call("find_orders", {})])
    id = desk(api, Model(service).says(looks, Says(calls=[Call("refund", {"order": 44})]), "It is refunded."))
    rounds = page.locator(".rounds > li")

    visit(api, f"runs/{id}?node=desk")
    expect(rounds.first.locator(".said")).to_have_text("Let me <b>look</b>.")
    expect(rounds.first.locator(".problem")).to_contain_text("Did you mean `find-order`?")
    rounds.first.get_by_text("Result").click()
    expect(rounds.nth(1).locator(".badge")).to_contain_text("paused")
    child = api.paused(api.until(id, lambda run: run["status"] == "paused")["childRunIds"][-1])
    api.command(child["id"], "approve", nodeId="ask", approved=True)

    expect(rounds.nth(2).locator(".said")).to_have_text("It is refunded.")
    expect(rounds.first.get_by_text("<i>Stockpot</i>")).to_be_visible()
    rounds.first.get_by_role("link", name="find-order").click()
    expect(page.get_by_role("complementary").get_by_text("desk[1].find-order")).to_be_visible()


def test_a_long_conversation_shows_its_latest_rounds_first(api, page, visit, service):
    again = Says(calls=[Call("nothing")])
    id = desk(api, Model(service).says(lambda request: again if len(tool_results(request)) < 21 else "Enough."))
    api.ended(id)

    visit(api, f"runs/{id}?node=desk")
    expect(page.locator(".rounds > li").last).to_contain_text("Round 22")
    page.get_by_role("button", name="Earlier rounds").click()

    expect(page.locator(".rounds strong")).to_have_text(["Round 1", "Round 2"])
