import re
import threading

import pytest
from playwright.sync_api import expect

from stockpot.store import runs
from tests.support import agents
from tests.support.model import edit, held, run, say
from tests.support.waiting import eventually, stretched

MARKUP = "<img src=x onerror=alert(1)><b>hi</b>"
GATED = """
nodes:
  first: {use: echo}
  no:    {use: echo, after: first, if: false}
  gate:  {use: wait, after: first, with: {event: go}}
  last:  {use: echo, after: gate}
"""
WATCH_NODES = """
window.changes = [];
new MutationObserver((records) => {
  for (const { target, oldValue } of records) if (target.dataset.node) changes.push([target.dataset.node, oldValue]);
}).observe(document.body, { subtree: true, attributeFilter: ["data-status"], attributeOldValue: true });
"""


def node(page, id):
    return page.locator(f'[data-node="{id}"]')


def expect_statuses(page, **statuses):
    for id, status in statuses.items():
        expect(node(page, id)).to_have_attribute("data-status", status)


def expect_run(page, status):
    expect(page.locator(".head .badge")).to_contain_text(status)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_the_first_visit_offers_the_demo_and_its_nodes_light_up_in_order(stack, page, visit, unique):
    visit(stack.api_for(unique))
    assert "key=" not in page.url
    page.evaluate(WATCH_NODES)

    with stack.frozen(stack.worker):  # or a slow page would miss the first nodes
        press(page, "Run the demo")
        expect_statuses(page, fetch="pending")

    expect_statuses(page, fetch="completed", settle="completed", check="completed", csv="completed", alert="skipped")
    left = [tuple(change) for change in page.evaluate("changes")]
    assert [id for id, status in dict.fromkeys(left) if status == "running"] == ["fetch", "settle", "check", "csv"]
    expect(page.locator('[data-edge="check csv"]')).to_have_attribute("data-state", "live")
    expect(page.locator('[data-edge="check alert"]')).to_have_attribute("data-state", "dead")
    expect(page.locator(".span")).to_have_count(4)
    node(page, "csv").click()
    expect(page.get_by_role("cell", name="Soups, cold")).to_be_visible()


def test_a_delay_counts_down(api, page, visit):
    visit(api, f"runs/{api.start('nodes: {nap: {use: delay, with: {for: 50m}}}')}")
    caption, left = node(page, "nap").locator(".caption"), re.compile(r"(\d+) min (\d+) s left")
    expect(caption).to_contain_text(left)

    def shown():
        return tuple(map(int, left.search(caption.text_content()).groups()))

    first = shown()

    eventually(lambda: shown() < first <= (50, 0))


@pytest.mark.parametrize("how", ["refused", "silent"])
def test_with_the_stream_blocked_the_page_still_reaches_the_end(api, page, visit, how):
    page.route("**/stream*", lambda route: route.abort() if how == "refused" else None)
    id = api.paused(api.start(GATED))["id"]
    visit(api, f"runs/{id}")
    expect(page.get_by_text("checking every 2 s")).to_be_visible()

    api.command(id, "event", name="go")

    expect_statuses(page, gate="completed", last="completed")
    expect_run(page, "completed")
    page.unroute_all(behavior="ignoreErrors")


def test_a_reload_shows_the_true_state(api, page, visit, unique):
    id = api.paused(
        api.start(
            GATED.replace(
                "wait, after: first, with: {event: go}", f"starts_task, after: first, with: {{task_id: {unique}}}"
            )
        )
    )["id"]
    visit(api, f"runs/{id}")
    expect_statuses(page, gate="paused")

    page.reload()

    expect_statuses(page, first="completed", no="skipped", gate="paused", last="pending")
    expect(node(page, "gate")).to_contain_text(f"task {unique}")
    expect(node(page, "gate")).to_contain_text("expires in 23 h")


def test_an_approval_by_keyboard_alone(api, page, visit):
    id = api.start(
        """
nodes:
  ask:  {use: approval, with: {message: Ship it?, form: {required: [boxes], properties: {boxes: {type: integer}}}}}
  ship: {use: set, after: ask.approved, with: {value: "{{ data.values }}"}}
"""
    )
    visit(api, f"runs/{id}")
    field = page.get_by_label("boxes")
    expect(field).to_be_visible()
    eventually(lambda: page.keyboard.press("Tab") or field.evaluate("field => field === document.activeElement"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert").filter(has_text="'boxes' is a required")).to_be_visible()

    page.keyboard.type("7615917337495251231\n")

    expect_run(page, "completed")
    assert api.run(id)["output"] == {"boxes": 7615917337495251231}
    eventually(lambda: page.keyboard.press("Tab") or page.evaluate("document.activeElement.dataset.node"))
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("aside h2")).to_have_text("ship")
    expect(page.locator("aside")).to_contain_text("boxes: 7615917337495251231")


def test_markup_is_text(api, page, visit):
    nodes = {
        "a": {"use": "shout", "name": MARKUP, "with": {"text": MARKUP}},
        "b": {"use": "notify", "after": "a", "with": {"title": MARKUP}},
        "c": {"use": "fail", "after": "b", "with": {"message": MARKUP}},
    }
    visit(api, f"runs/{api.finish({'nodes': nodes})['id']}?node=a")

    for text in (MARKUP, MARKUP.upper(), f"shouting {MARKUP}"):
        expect(page.locator("aside")).to_contain_text(text)
    expect(page.locator(".problem")).to_contain_text(MARKUP)
    expect(page.locator("main img, main b")).to_have_count(0)
    page.get_by_role("link", name="Notifications").click()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    assert "default-src 'none'" in api.get(api.url).headers["content-security-policy"]


def test_writing_saving_and_starting_a_recipe(api, page, visit, unique):
    visit(api, "new-recipe")
    text = (
        f"name: {unique}\ninputs: {{who: {{type: string}}}}\nnodes:\n"
        f"  a: {{use: exprot, with: {{filename: a.txt, content: '{{{{ input.who }}}}'}}}}"
    )
    editor = page.get_by_label("The recipe, as YAML")
    editor.fill(text)
    expect(page.get_by_role("listitem")).to_contain_text(re.compile("Line 4 .*Did you mean `export`"))
    editor.fill(text.replace("exprot", "export"))
    expect(node(page, "a")).to_be_visible()
    press(page, "Save")
    press(page, "Run…")
    page.get_by_label("who").fill("007")
    press(page, "Start")
    expect_run(page, "completed")

    with page.expect_download() as download:
        press(page, "Download a.txt (3 B)")

    assert (download.value.suggested_filename, download.value.path().read_text()) == ("a.txt", "007")


def test_pause_checkpoint_cancel_retry_and_restore(api, page, visit):
    id = api.paused(api.start(GATED))["id"]
    visit(api, f"runs/{id}")
    for name in ("Pause", "Resume", "Checkpoints…", "Save a checkpoint", "Cancel…", "Cancel the run", "Retry…"):
        press(page, name)
    expect(page.get_by_role("dialog")).to_contain_text("To run: gate, last")
    press(page, "Retry")
    expect(page.locator(".facts")).to_contain_text("attempt 2")
    expect_statuses(page, first="completed", gate="paused", last="pending")

    press(page, "Checkpoints…")
    press(page, "Restore")

    expect(page).not_to_have_url(re.compile(id))
    expect_statuses(page, first="completed", gate="paused")


def test_a_failure_shows_its_attempts_and_stack_and_family_are_links(api, page, visit, unique, tmp_path):
    api.push(
        unique,
        {"nodes": {"cook": {"use": "always_breaks", "retry": {"delay": 0}, "with": {"ledger": str(tmp_path / "l")}}}},
    )
    parent = api.finish({"nodes": {"sub": {"use": "call", "with": {"recipe": unique}}}})
    visit(api, f"runs/{parent['id']}?node=sub")

    page.locator("aside").get_by_role("link", name=parent["childRunIds"][0][:8]).click()
    node(page, "cook").click()

    expect(page.locator("aside ol li")).to_have_count(4)
    page.locator("aside").get_by_text("Stack trace").click()
    expect(page.locator("aside").get_by_text("in always_breaks")).to_be_visible()
    page.get_by_role("link", name=parent["id"][:8]).click()
    expect_statuses(page, sub="failed")


def test_lists_are_filtered_and_paged(stack, page, visit, unique):
    api = stack.api_for(unique)
    for _ in range(26):
        api.start("nodes: {a: {use: set, with: {value: 1}}}")
    api.paused(api.start(GATED))
    visit(api)
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(25)
    press(page, "Older")
    expect(rows).to_have_count(2)
    page.get_by_label("Status").select_option("paused")
    expect(rows).to_have_count(1)

    for link, text in {
        "Waiting": "event go",
        "Components": "Slots: true, false, error",
        "Deliveries": "No delivery has failed",
        "Backends": "codex",
        "Recipes": "No recipe is stored",
    }.items():
        page.get_by_role("link", name=link, exact=True).click()
        expect(page.locator("main")).to_contain_text(text)


def test_a_large_graph_and_a_long_loop_keep_the_page_small(api, page, visit):
    nodes = {f"n{n}": {"use": "set", "after": [f"n{n // 3}"] * (n > 0), "with": {"value": n}} for n in range(499)}
    each = {
        "use": "foreach",
        "with": {"items": "{{ range(10000) }}", "on_error": "collect"},
        "nodes": {"check": {"use": "fail", "if": "item == 9876"}},
    }
    id = api.start({"nodes": {"each": each, **nodes}})
    visit(api, f"runs/{id}?node=each")

    expect(page.get_by_text("10,000 of 10,000 done")).to_be_visible(timeout=stretched(120_000))

    expect(page.locator('.node[data-status="completed"]')).to_have_count(500)
    assert page.locator("*").count() < 8_000
    page.get_by_role("link", name="9876", exact=True).click()
    expect_statuses(page, check="failed")


def test_it_says_when_the_gateway_is_away_and_recovers(own_stack, page, visit):
    api = own_stack.api
    id = api.paused(api.start(GATED))["id"]
    visit(api, f"runs/{id}")
    expect_statuses(page, gate="paused")
    own_stack.kill(own_stack.gateway)
    expect(page.get_by_text("The gateway is not answering")).to_be_visible()

    own_stack.start_gateway(own_stack.port)
    api.command(id, "event", name="go")

    expect_statuses(page, last="completed")
    expect(page.get_by_text("The gateway is not answering")).to_be_hidden()


def test_signing_in_and_the_two_themes(api, page):
    page.emulate_media(color_scheme="dark")
    page.goto(f"{api.url}/#key=wrong")
    page.get_by_label("API key").fill("also wrong")
    press(page, "Sign in")
    expect(page.get_by_text("This key is not known")).to_be_visible()
    page.get_by_label("API key").fill(api.key)
    press(page, "Sign in")
    expect(page.get_by_role("heading", name="Runs", exact=True)).to_be_visible()
    expect(page.locator("html")).to_have_css("color-scheme", "dark")

    press(page, "Light theme")
    page.reload()

    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_an_agent_run_is_a_conversation(fleet, model, page, visit):
    never = threading.Event()
    model.script(run("echo stirring"), edit("soup.txt", "leeks"), model.busy_until_told("With leeks"), say(MARKUP))
    model.script(held(never, say("unheard")))
    visit(fleet.api, f"runs/{agents.create(fleet.api)}")
    log, box = page.get_by_role("log"), page.get_by_label("Message")

    def send(text, button):
        box.fill(text)
        press(page, button)
        expect(box).to_have_value("")

    send("Make soup", "Send a turn")
    expect(log.locator("pre").first).to_contain_text("stirring")
    expect(log).to_contain_text("+leeks")
    send("With leeks", "Steer this turn")
    for text in ("With leeks", MARKUP, "+leeks", "Turn ✓completed"):
        expect(log).to_contain_text(text)
    expect(log.locator("img, b")).to_have_count(0)
    send("More", "Send a turn")
    expect(log.get_by_text("More", exact=True)).to_be_visible()
    press(page, "Interrupt")

    expect(log).to_contain_text("interrupted")
    never.set()


def test_a_plain_program_cannot_be_steered_and_its_answer_shows_once(fleet, page, visit):
    id = agents.create(fleet.api, "shell")
    agents.take_turn(fleet.api, id, "echo $((6 * 7))0")

    visit(fleet.api, f"runs/{id}")

    expect(page.get_by_role("log")).to_contain_text("Turn ✓completed")
    expect(page.get_by_text("420", exact=True).filter(visible=True)).to_have_count(1)
    expect(page.get_by_role("button", name="Send a turn")).to_be_visible()
    expect(page.get_by_role("button", name="Steer this turn")).to_have_count(0)


def test_trouble_shows_while_it_lasts_and_a_recovery_is_announced(stack, page, visit):
    id = stack.api.paused(stack.api.start(GATED))["id"]
    visit(stack.api, f"runs/{id}")
    expect_run(page, "paused")

    with stack.frozen(stack.server.process):  # or a reconciler would find the run healthy
        stack.write(lambda db: runs.change(db, id, trouble=MARKUP))
        expect(page.locator(".head .problem")).to_have_text(MARKUP)
    stack.temporal("workflow", "reset", "--workflow-id", id, "--type", "FirstWorkflowTask", "--reason", "a test")

    expect(page.get_by_text("carried on from its records (reset)")).to_be_visible()
    expect(page.locator(".head .problem")).to_have_count(0)
