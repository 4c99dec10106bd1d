import pytest
from playwright.sync_api import expect

from tests.browser.test_console import MARKUP, expect_run, expect_statuses, node, press

RACE = """
nodes:
  first:
    use: race
    nodes:
      paid: {use: wait, with: {event: paid, key: "{{ input.order }}"}}
      late: {use: delay, with: {for: 3d}}
  ship: {use: echo, after: first.paid}
  remind: {use: echo, after: first.late}
"""
SAGA = """
nodes:
  flight: {use: set, with: {value: LH400}, undo: {use: shout, with: {text: "refund {{ data }}"}}}
  seats:
    use: foreach
    after: flight
    with: {items: [a, b]}
    nodes:
      hold: {use: set, with: {value: "{{ item }}"}, undo: {use: wait, with: {event: freed}}}
  stay:
    use: group
    after: flight
    undo: {use: fail, with: {message: The hotel keeps the money}}
    nodes:
      room: {use: echo}
    finally:
      unlock: {use: echo}
  pay: {use: fail, after: [seats, stay], with: {message: Declined}}
finally:
  report: {use: wait, with: {event: reported}}
"""


def expect_fact(page, name, text):
    expect(page.locator(f'aside dt:text-is("{name}") + dd')).to_contain_text(text)


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def test_a_keyed_event_is_sent_from_its_wait_and_wins_the_race_in_every_run(api, page, visit, unique):
    order = unique + MARKUP
    id, other = (api.until(api.start(RACE, {"order": order}), lambda run: run["waits"])["id"] for _ in range(2))
    visit(api, f"runs/{id}?node=first")
    follow(page, "Open its graph")
    node(page, "paid").click()
    expect_fact(page, "Key", order)
    press(page, "Send…")
    page.get_by_label("Payload").fill("{amount: 40}")
    press(page, "Send")
    expect(page.get_by_role("dialog")).to_contain_text("The payload is not JSON")
    expect(page.locator("main img, dialog img")).to_have_count(0)

    page.get_by_label("Payload").fill('{"amount": 40}')
    press(page, "Send")

    expect(node(page, "paid")).to_contain_text("won the race")
    expect_statuses(page, late="canceled")
    follow(page, "first")
    expect_fact(page, "Winner", "paid")
    api.ended(other)
    assert api.node(other, "first")["output"] == {"amount": 40}


def test_a_caught_failure_shows_its_case_and_its_details(api, page, visit, unique):
    api.push(unique, {"nodes": {"no": {"use": "fail", "with": {"message": MARKUP}}}})
    nodes = {
        "get": {"use": "call", "with": {"recipe": unique}, "catch": {"other": "false", "missing": "true"}},
        **{f"on_{slot}": {"use": "echo", "after": f"get.{slot}"} for slot in ("other", "missing", "error")},
    }

    visit(api, f"runs/{api.finish({'nodes': nodes})['id']}?node=get")

    expect_fact(page, "Caught as", "missing")
    expect(page.locator("aside .problem .tree")).to_contain_text(MARKUP)
    for slot, state in {"other": "dead", "missing": "live", "error": "dead"}.items():
        expect(page.locator(f'.erring[data-edge="get on_{slot}"]')).to_have_attribute("data-state", state)


def test_a_failed_run_is_followed_through_its_undos_and_its_finally(api, page, visit):
    id = api.paused(api.start(SAGA))["id"]
    visit(api, f"runs/{id}")
    expect(page.get_by_text("It has failed, and is cleaning up")).to_be_visible()
    expect(page.get_by_role("heading", name="It failed at pay")).to_be_visible()
    page.locator(".cleanup-errors").get_by_role("link", name="stay.undo").click()
    expect(page.locator("aside")).to_contain_text("The hotel keeps the money")
    expect_statuses(page, flight="completed", **{"finally.report": "pending"})

    page.goto(f"{api.url}/#/runs/{id}?scope=seats[1].hold.&node=seats[1].hold.undo")
    expect(node(page, "hold")).to_contain_text("being undone")
    press(page, "Send…")
    press(page, "Send")
    expect_statuses(page, hold="undone")
    follow(page, "seats[1]")
    expect(page.get_by_label("Item 1: undone")).to_be_visible()
    api.command(id, "event", name="freed")

    expect_statuses(page, flight="undone", **{"finally.report": "paused"})
    page.locator('[data-undo="flight"]').click()
    expect(page.locator("aside")).to_contain_text("shouting refund LH400")
    page.goto(f"{api.url}/#/runs/{id}?scope=stay.finally.&node=stay.finally.unlock")
    expect_statuses(page, room="completed", **{"finally.unlock": "completed"})
    press(page, "Stop cleaning up…")
    press(page, "Force the run to end")
    expect(page.get_by_role("button", name="Retry…")).to_be_visible()
    expect(page.get_by_text("is cleaning up")).to_have_count(0)
    follow(page, "Recipe")
    expect_statuses(page, flight="undone", **{"finally.report": "canceled"})

    press(page, "Retry…")
    press(page, "Retry")

    expect(page.locator(".facts")).to_contain_text("attempt 2")
    expect_statuses(page, flight="completed", **{"finally.report": "pending"})


@pytest.mark.parametrize("force", [False, True])
def test_a_cancel_cleans_up_unless_it_is_forced(api, page, visit, force):
    gate = {"gate": {"use": "wait", "with": {"event": "go"}}}
    visit(api, f"runs/{api.paused(api.start({'nodes': gate, 'finally': {'last': gate['gate']}}))['id']}")
    press(page, "Cancel…")
    page.get_by_label("Force it").set_checked(force)

    press(page, "Cancel the run")

    expect_run(page, "canceled" if force else "paused")
    expect(page.get_by_text("It was canceled, and is cleaning up")).to_have_count(0 if force else 1)
    expect_statuses(page, gate="canceled", **{"finally.last": "pending" if force else "paused"})


def test_a_throttled_node_says_until_when(api, page, visit, unique):
    call = {"use": "echo", "throttle": {"limit": 1, "per": "1h", "key": unique}}

    visit(api, f"runs/{api.start({'nodes': {'one': call, 'two': call | {'after': 'one'}}})}?node=two")

    expect(node(page, "two")).to_contain_text("throttled · 59 min")
    expect(page.locator('aside dt:text-is("Throttled until") + dd time')).to_be_visible()


def test_state_is_listed_and_an_admin_clears_it(stack, page, visit, unique):
    api = stack.api_for(unique)
    nodes = {
        "mine": {"use": "state", "with": {"key": "note", "value": MARKUP}},
        "ours": {"use": "state", "with": {"key": "note", "value": 7, "scope": "tenant"}},
        "fresh": {"use": "dedupe", "with": {"items": [1, 2, 3]}},
    }
    api.finish({"name": "poll", "nodes": nodes})
    visit(api, "state")
    rows = page.locator("tbody tr")
    expect(rows).to_contain_text(["the tenant", "3 items seen", MARKUP])

    rows.first.get_by_role("button").click()
    press(page, "Clear")

    expect(rows).to_contain_text(["3 items seen", MARKUP])
    expect(rows).to_have_count(2)
    follow(page, "poll")
    press(page, "Clear all of it…")
    press(page, "Clear")
    expect(page.get_by_text("Nothing is remembered")).to_be_visible()


def test_a_read_key_is_offered_nothing_that_it_cannot_do(stack, page, visit, unique):
    api = stack.api_for(unique)
    nodes = {
        "kept": {"use": "state", "with": {"key": "note", "value": 1}},
        "no": {"use": "fail", "after": "kept"},
    }
    last = {"gate": {"use": "wait", "with": {"event": "go", "key": "k"}}, "ask": {"use": "approval"}}
    api.push("saga", {"nodes": nodes, "finally": last})
    id = api.paused(api.start("saga"), waits=2)["id"]
    visit(stack.api_for(unique, "viewer", "read"))

    for place, (text, buttons) in {
        f"runs/{id}?node=finally.gate": ("is cleaning up", ["Checkpoints…", "Copy"]),
        "waiting": ("event go with the key k", []),
        "state?recipe=saga": ("note", []),
        "recipes": ("Past runs", []),
    }.items():
        page.goto(f"{api.url}/#/{place}")
        expect(page.locator("main")).to_contain_text(text)
        assert set(page.locator("main button:not(.tools *)").all_text_contents()) <= set(buttons)
