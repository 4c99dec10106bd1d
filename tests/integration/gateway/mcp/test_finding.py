def test_the_obvious_words_find_a_component(mcp):
    wanted = {
        "csv": "convert",
        "excel": "convert",
        "api": "http",
        "call a web service": "http",
        "post": "http",
        "paginate": "http",
        "iterate": "foreach",
        "loop over a list": "foreach",
        "human review": "approval",
        "javascript": "code",
        "sleep": "delay",
        "branch": "condition",
        "scrape": "extract",
        "duplicates": "dedupe",
        "embeddings": "embed",
        "anthropic": "llm",
    }

    found = {query: mcp.call("find_components", query=query, limit=3)["components"] for query in wanted}

    assert [query for query, name in wanted.items() if name not in [each["name"] for each in found[query]]] == []


def test_no_match_says_how_to_list_all(mcp):
    assert "without `query`" in mcp.call("find_components", query="zzzz")["message"]
