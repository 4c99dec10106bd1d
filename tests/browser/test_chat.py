import pytest
from playwright.sync_api import expect

from gateway.public.chatting import APOLOGY
from tests.support.pages import visitor
from tests.support.waiting import eventually

DESK = """
description: Ask about an order.
start: [{chat: {}}]
inputs:
  message: {type: string, maxLength: 400}
  sessionId: {type: string}
nodes:
  review: {use: approval, if: "input.message == 'refund'"}
  broken: {use: fail, if: "input.message == 'break'", with: {message: The vault is open}}
output: "Re: {{ input.message }}"
"""
MARKUP = "<img src=x onerror=alert(1)> **soup**"


@pytest.fixture
def chat(api, page, unique):
    api.push(unique, DESK)
    page.context.set_extra_http_headers(visitor())
    page.goto(f"{api.url}/chat/default/{unique}")
    expect(page.get_by_role("textbox")).to_be_focused()
    return page


@pytest.fixture
def runs(api, unique):
    return lambda: api.json("/runs", recipe=unique)["runs"][::-1]


def say(page, message):
    page.get_by_role("textbox").fill(message)
    page.keyboard.press("Enter")


def said(page):
    return page.get_by_role("log").locator(".message")


def test_a_conversation_on_a_phone(chat, runs):
    chat.set_viewport_size({"width": 320, "height": 640})
    chat.keyboard.type(MARKUP)
    chat.keyboard.press("Shift+Enter")
    chat.keyboard.type("x" * 80)
    chat.keyboard.press("Enter")
    first = f"{MARKUP}\n{'x' * 80}"
    expect(said(chat)).to_have_text([first, f"Re: {first}"])
    say(chat, "break")
    expect(said(chat).last).to_have_text(APOLOGY)
    expect(said(chat).last).to_be_in_viewport()
    say(chat, "y" * 401)
    expect(chat.get_by_role("alert")).to_contain_text("too long")
    expect(chat.get_by_role("textbox")).to_have_value("y" * 401)
    assert chat.locator("#talk").evaluate("talk => talk.scrollWidth") <= 320

    chat.get_by_role("button", name="New chat").click()
    say(chat, "anew")

    expect(said(chat)).to_have_text(["anew", "Re: anew"])
    one, two, three = (run["input"] for run in runs())
    assert one["message"] == first and one["sessionId"] == two["sessionId"] != three["sessionId"]


def test_an_answer_that_comes_while_the_page_is_closed_or_open(api, chat, runs):
    chat.set_viewport_size({"width": 360, "height": 300})
    for message in ("refund", "refund", "hello"):
        say(chat, message)
    expect(said(chat).last).to_have_text("Re: hello")
    eventually(lambda: len(runs()) == 3)
    first, second = (api.paused(run["id"])["id"] for run in runs() if run["input"]["message"] == "refund")
    url = chat.url
    chat.goto("about:blank")
    api.command(first, "approve", nodeId="review", approved=True)
    api.ended(first)

    chat.goto(url)
    expect(chat.get_by_text("Re: refund")).to_have_count(1)
    expect(chat.get_by_text("Re: refund")).to_be_in_viewport()
    api.command(second, "approve", nodeId="review", approved=True)

    expect(said(chat)).to_have_text(["refund", "Re: refund", "refund", "Re: refund", "hello", "Re: hello"])
    assert len(runs()) == 3


@pytest.mark.parametrize("way_on", ["Send again", "reload"])
def test_a_message_whose_reply_is_lost_is_one_run(chat, runs, way_on):
    chat.route("**/chat/**", lambda route: (route.fetch(), route.abort()), times=1)
    say(chat, "hello")
    expect(chat.get_by_text("Not sent.")).to_be_visible()

    chat.reload() if way_on == "reload" else chat.get_by_role("button", name=way_on).click()

    expect(said(chat)).to_have_text(["hello", "Re: hello"])
    assert len(runs()) == 1


def test_two_tabs_share_the_conversation(chat, runs):
    other = chat.context.new_page()
    other.goto(chat.url)
    say(chat, "one")
    expect(said(other)).to_have_text(["one", "Re: one"])
    say(other, "two")

    expect(said(chat)).to_have_text(["one", "Re: one", "two", "Re: two"])
    assert len({run["input"]["sessionId"] for run in runs()}) == 1


def test_the_console_has_its_address(api, page, visit, unique):
    api.push(unique, DESK)

    visit(api, f"recipes/{unique}")

    expect(page.get_by_role("link", name=f"{api.url}/chat/default/{unique}")).to_be_visible()
