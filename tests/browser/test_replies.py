import pytest
from playwright.sync_api import expect

SCRIPT = """<script>
let found;
try { found = localStorage.length } catch { found = "no storage" }
document.getElementById("found").textContent = `${origin}, ${found}`;
</script>"""
PAGES = {
    "text/html": f'<p id="found"></p>{SCRIPT}',
    "image/svg+xml": f'<svg xmlns="http://www.w3.org/2000/svg"><text id="found" y="20"/>{SCRIPT}</svg>',
}


@pytest.mark.parametrize("kind", PAGES)
def test_what_a_recipe_serves_runs_in_an_origin_of_its_own(api, page, visit, unique, kind):
    headers = {"Content-Type": kind, "Content-Security-Policy": "sandbox allow-scripts allow-same-origin"}
    start = {"webhook": {"verify": "none", "methods": "GET", "reply": True}}
    answer = {"use": "respond", "with": {"headers": headers, "body": PAGES[kind]}}
    api.push(unique, {"start": [start], "nodes": {"a": answer}})
    visit(api)
    assert page.evaluate("localStorage.length")

    page.goto(f"{api.url}/hooks/default/{unique}")

    expect(page.locator("#found")).to_have_text("null, no storage")


def test_a_recipes_page_has_the_addresses_of_its_form_and_its_webhook(api, page, visit, unique):
    starts = [{"form": {}}, {"webhook": {"verify": "url", "secret": "HOOK"}}]
    api.push(unique, {"start": starts, "nodes": {"a": {"use": "set", "with": {"value": 1}}}})

    visit(api, f"recipes/{unique}")

    expect(page.get_by_role("link", name=f"{api.url}/forms/default/{unique}")).to_be_visible()
    expect(page.get_by_text(f"Webhook: {api.url}/hooks/default/{unique}?token=…")).to_be_visible()
