"""Documents with secrets and without the extra, on the engine that `stockpot test` drives."""

import html

import pytest

from activities.builtin.data.convert import convert
from stockpot.components import component_of
from stockpot.errors import ComponentError
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.documents import Bench, pdf, unzipped, xlsx, zipped
from tests.support.recipes import CATALOGUE, problems_of

SECRET = "_walnut*sa\"ff&ron's_"
API = "https://api.example.com"
FETCH = {"use": "http", "with": {"url": API, "query": {"key": "{{ secrets.KEY }}"}}}


def after_a_fetch(reply, step, secret=SECRET):
    nodes = {
        "fetch": FETCH,
        "step": step | {"after": "fetch"},
        "send": {"use": "http", "after": "step", "with": {"url": API, "json": "{{ [data] }}"}},
    }
    return simulate(
        {"nodes": nodes}, secrets={"KEY": secret}, mocks={"fetch": {"output": reply}, "send": {"output": 1}}
    )


def converting(**settings):
    return {"use": "convert", "with": settings}


@pytest.mark.parametrize("key", ["{{ secrets.KEY }}", "{{ data }}"], ids=["a secret", "a reference"])
@pytest.mark.parametrize("to", ["xlsx", "zip"])
def test_no_secret_gets_into_a_compressed_file(key, to):
    result = after_a_fetch(SECRET, converting(to=to, value=[{"name": f"n{key}", "content": {key: f"<{key}>"}}]))

    (content,) = result.files.values()
    inside = str(unzipped(content))
    assert "n***" in inside
    assert "walnut" not in inside
    assert "sealed" not in inside


def test_a_secret_in_a_file_that_is_packed_is_masked():
    recipe = {
        "inputs": {"file": {"type": "file"}},
        "nodes": {"a": converting(to="zip", value="{{ [input.file, {'name': 'b', 'content': secrets.KEY}] }}")},
    }

    result = simulate(recipe, input={"file": {"name": "a", "content": f"<{SECRET}>"}}, secrets={"KEY": SECRET})

    assert unzipped(result.files["result.zip"]) == {"a": b"<***>", "b": b"***"}


def test_masking_never_leaves_a_damaged_file():
    result = after_a_fetch(1, converting(to="xlsx", value=["{{ secrets.KEY }}"]), secret="workbook")

    assert "masking it would damage result.xlsx" in result.error.message


@pytest.mark.parametrize(
    ("reply", "step", "sent"),
    [
        (f"{SECRET} *a* {SECRET}", converting(to="html"), f"<p>{html.escape(SECRET)} <em>a</em> {html.escape(SECRET)}"),
        (1, converting(to="html", value="a {{ secrets.KEY }}"), f"<p>a {html.escape(SECRET)}</p>"),
        ([SECRET], converting(to="html"), f"<td>{html.escape(SECRET)}</td>"),
        (f"<p>{html.escape(SECRET)}", converting(to="text"), SECRET),
        (f"<p>{html.escape(SECRET)}", converting(to="markdown"), "\\_walnut\\*sa\"ff\\&ron's\\_"),
        (
            f'<a href="{html.escape(SECRET)}">',
            {"use": "extract", "with": {"fields": {"a": {"css": "a", "attribute": "href"}}}},
            SECRET,
        ),
    ],
    ids=["markdown", "a secret", "table", "to text", "to markdown", "extract"],
)
def test_a_reference_still_opens_after_html(reply, step, sent):
    result = after_a_fetch(reply, step)

    (body,) = result.calls["send"][0]["json"]
    assert sent in (body["a"] if isinstance(body, dict) else body)
    assert "walnut" not in str(result.nodes["step"].output)


@pytest.mark.parametrize(
    "settings", [{"from": "ods"}, {"from": "pdf"}, {"from": "feed"}, {"to": "xlsx"}, {"to": "html"}]
)
def test_validate_names_the_extra(monkeypatch, settings):
    monkeypatch.setattr(CATALOGUE["convert"], "missing", {"data": "pip install it"})

    (problem,) = problems_of(dumps({"nodes": {"a": converting(**{"to": "json"} | settings)}}))

    assert "needs the extra `data`" in problem.message


async def test_a_detected_format_names_the_extra_and_zip_needs_none(monkeypatch):
    monkeypatch.setattr(component_of(convert).spec, "missing", {"data": "pip install it"})

    for value in (xlsx(), pdf("a"), "<html>", "<rss>&"):
        with pytest.raises(ComponentError, match="Run: pip install it") as refusal:
            await Bench().convert(value, "markdown")
        assert refusal.value.code == "missing_extra"
    assert len(await Bench().convert(zipped({"a": ""}))) == 1


def test_validate_finds_formats_that_do_not_go_together():
    (warning,) = compile_recipe(dumps({"nodes": {"a": converting(to="csv", **{"from": "html"})}}), CATALOGUE).warnings

    assert "html converts to `markdown` or `text`, not to `csv`" in warning.message
