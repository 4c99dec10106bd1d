import json
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from tests.support import api as replies
from tests.support.service import Reply

MARKUP = "<img src=x onerror=alert(1)>"


def test_an_admin_gives_consent_and_sees_the_connection_become_ready(stack, page, visit, service, unique):
    def consent(request):
        asked = {name: value for name, [value] in parse_qs(urlsplit(request.target).query).items()}
        return Reply(b"", 302, {"location": f"{asked['redirect_uri']}?code=a-code&state={asked['state']}"})

    api = stack.api_for(unique)
    urls = {
        "authorizeUrl": service.on("/consent", consent),
        "tokenUrl": service.on("/token", {"access_token": "made-up"}),
    }
    client = {"grant": "authorization_code", "clientId": "id", "clientSecret": "made-up-secret"}
    replies.expect(200, api.put("/connections/mail", json={"type": "oauth2", "baseUrl": service.url, **urls, **client}))
    visit(api)

    page.get_by_role("link", name="Connections").click()
    expect(page.locator("tbody .badge")).to_contain_text("unauthorized")
    page.get_by_role("button", name="Authorize mail").click()
    page.get_by_role("link", name="Open the consent page").click()

    expect(page.locator("tbody .badge")).to_contain_text("ready")
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_a_reader_finds_an_operation_and_is_offered_no_connections(stack, page, visit, unique):
    operations = {f"/dishes/{n}": {"get": {"operationId": f"dish{n}", "summary": f"{MARKUP} n{n}x"}} for n in range(45)}
    body = {
        "content": {"application/json": {"schema": {"type": "object", "properties": {"salt": {"type": "integer"}}}}}
    }
    operations["/dishes/44"]["get"]["requestBody"] = body
    document = {"openapi": "3.0.3", "info": {"title": "Kitchen", "version": "1"}, "paths": operations}
    replies.expect(200, stack.api_for(unique).put("/connectors/kitchen", content=json.dumps(document)))
    visit(stack.api_for(unique, scope="read"), "components")

    page.get_by_role("link", name="kitchen").click()
    expect(page.locator("main")).to_contain_text("Showing 40 of 45 operations")
    page.get_by_label("Find an operation").fill("DISH n44x")

    expect(page.locator(".card h2")).to_contain_text(["kitchen.dish44"])
    expect(page.locator(".card")).to_contain_text(MARKUP)
    expect(page.locator(".card")).to_contain_text("GET /dishes/44")
    expect(page.locator(".card tbody tr").nth(0).locator("td")).to_have_text(["body", "object", ""])
    expect(page.locator(".card tbody tr").nth(1).locator("td")).to_have_text(["body.salt", "integer", ""])
    expect(page.get_by_role("link", name="Connections")).to_be_hidden()
