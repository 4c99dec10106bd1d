from playwright.sync_api import expect


def test_a_query_shows_its_values_apart_and_its_file(api, page, visit):
    query = {"use": "sql", "with": {"query": "select {{ input.text }} as said", "to": "csv"}}
    run = api.finish({"nodes": {"it": query}}, {"text": "<b>leeks</b>"})

    visit(api, f"runs/{run['id']}?node=it")

    expect(page.locator("pre", has=page.locator("mark"))).to_have_text('select "<b>leeks</b>" as said')
    expect(page.get_by_role("button", name="Download result.csv").first).to_be_visible()


def test_a_log_shows_while_its_node_runs_and_each_line_once(api, page, visit, tmp_path):
    id = api.start({"nodes": {"it": {"use": "chats", "with": {"gate": str(tmp_path / "gate")}}}})

    visit(api, f"runs/{id}?node=it")
    expect(page.locator("pre", has_text="before the gate")).to_be_visible()
    (tmp_path / "gate").touch()

    expect(page.locator("pre", has_text="after the gate")).to_be_visible()
    assert [line["message"] for line in api.node(id, "it")["logs"]] == ["before the gate", "after the gate"]
