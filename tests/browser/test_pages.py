"""The pages for people without a key, with JavaScript off."""

import pytest
from playwright.sync_api import expect

from tests.support.waiting import stretched

CLAIM = """
description: Claim back what you spent. <b>Finance</b> answers within a week.
start: [{form: {}}]
inputs:
  full_name: {type: string, pattern: " ", description: As on your contract.}
  email: {type: string, format: email}
  day: {type: string, format: date}
  amount: {type: number, minimum: 0.5}
  kind: {enum: [travel, meals]}
  projects: {type: array, items: {enum: [soup, stew]}, default: [soup]}
  urgent: {type: boolean, default: true}
  note: {type: string, format: textarea, default: ""}
  receipts: {type: array, items: {type: file}, default: []}
nodes:
  tell: {use: echo, with: {value: "{{ links.review }}"}}
  review:
    use: approval
    after: tell
    with:
      message: "Pay {{ input.amount }} to {{ input.full_name }}?\\nSee the receipts."
      timeout: 7d
      form: {properties: {account: {type: string}}, required: [account]}
"""
FILES = [{"name": name, "mimeType": "text/plain", "buffer": b"paid"} for name in ('a "1".txt', "ö.txt")]


@pytest.fixture
def phone(browser):
    with browser.new_context(java_script_enabled=False, viewport={"width": 360, "height": 740}) as context:
        context.set_default_timeout(stretched(30_000))
        expect.set_options(timeout=stretched(30_000))
        yield context.new_page()


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_a_claim_is_filled_in_corrected_and_rejected(api, phone, unique):
    api.push(unique, CLAIM)
    phone.goto(f"{api.url}/forms/default/{unique}")
    typed = {"Full name": "Zoë", "Email": "z@example.com", "Day": "2031-12-24", "Amount": "7.25", "Note": "\n<a>\nb"}
    for label, text in typed.items():
        phone.get_by_label(label).fill(text)
    phone.get_by_label("Kind").select_option("meals")
    phone.get_by_label("Urgent").uncheck()
    phone.get_by_label("stew").check()
    press(phone, "Send")

    expect(phone.get_by_label("Full name")).to_have_accessible_description(
        "As on your contract. \"Zoë\" does not match ' '."
    )
    assert phone.locator("main").bounding_box()["width"] < 360
    phone.get_by_label("Full name").fill("Zoë <Ng>")
    phone.get_by_label("Receipts").set_input_files(FILES)
    press(phone, "Send")
    expect(phone.get_by_role("heading")).to_have_text("Thank you")
    phone.reload()

    (run,) = api.json("/runs", recipe=unique)["runs"]
    assert [file["name"] for file in run["input"].pop("receipts")] == [file["name"] for file in FILES]
    assert run["input"] == {
        "full_name": "Zoë <Ng>",
        "email": "z@example.com",
        "day": "2031-12-24",
        "amount": 7.25,
        "kind": "meals",
        "projects": ["soup", "stew"],
        "urgent": False,
        "note": "\n<a>\nb",
    }
    phone.goto(api.node(api.paused(run["id"])["id"], "tell")["output"])
    expect(phone.get_by_text("Pay 7.25 to Zoë <Ng>?")).to_be_visible()
    phone.get_by_label("Account").fill("4010")
    phone.get_by_label("Account").press("Enter")
    phone.get_by_label("Account").clear()
    press(phone, "Reject")
    expect(phone.get_by_role("heading")).to_have_text("Rejected")
    assert api.ended(run["id"])["output"]["approved"] is False


@pytest.mark.parametrize(("scheme", "colour"), [("light", "rgb(246, 245, 242)"), ("dark", "rgb(23, 22, 20)")])
def test_a_page_has_the_consoles_colours(api, page, scheme, colour):
    page.emulate_media(color_scheme=scheme)
    page.goto(f"{api.url}/approvals/none")

    expect(page.locator("body")).to_have_css("background-color", colour)


def test_the_console_uploads_the_files_of_a_run(api, page, visit, unique):
    inputs = {"one": {"type": "file"}, "many": {"type": "array", "items": {"type": "file"}}}
    api.push(unique, {"inputs": inputs, "nodes": {"a": {"use": "set", "with": {"value": 1}}}})
    visit(api, f"recipes/{unique}")
    press(page, "Run…")
    page.get_by_label("one").set_input_files(FILES[1])
    page.get_by_label("many").set_input_files(FILES)

    press(page, "Start")

    expect(page.get_by_role("dialog")).to_be_hidden()
    input = api.json("/runs", recipe=unique)["runs"][0]["input"]
    assert (api.get(f"/files/{input['one']['id']}").content, len(input["many"])) == (b"paid", 2)
