import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.programs import chromium
from tests.support.waiting import stretched


@pytest.fixture(scope="module")
def browser():
    """The shell is Chromium without a window's toolbars, which cost more to load than most tests do to run."""
    program = chromium()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture
def page(browser):
    """Any error in a script, or any breach of the content security policy, fails the test."""
    complaints, patience = [], stretched(30_000)
    expect.set_options(timeout=patience)
    with browser.new_context(viewport={"width": 1360, "height": 900}) as context:
        context.set_default_timeout(patience)
        opened = context.new_page()
        opened.on("pageerror", lambda error: complaints.append(error.stack))
        opened.on("console", lambda line: "Content Security Policy" in line.text and complaints.append(line.text))
        yield opened
    assert complaints == []


@pytest.fixture
def visit(page):
    def go(api, place="runs"):
        page.goto(f"{api.url}/#key={api.key}")
        expect(page.get_by_role("heading", name="Runs", exact=True)).to_be_visible()
        page.goto(f"{api.url}/#/{place}")

    return go
