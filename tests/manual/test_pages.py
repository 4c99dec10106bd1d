"""The manual's recipes compile, and its links lead somewhere."""

import re

import pytest

from stockpot.language.compiler import compile_recipe
from tests.manual.pages import FENCE
from tests.support.recipes import CATALOGUE, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def recipes():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for block in FENCE.finditer(text):
            if block[1] == "yaml" and re.search(r"^nodes:", block[2], re.MULTILINE):
                line = text.count("\n", 0, block.start()) + 1
                yield pytest.param(block[2], id=f"{page.relative_to(ROOT)}:{line}")


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


def test_the_manual_has_recipes():
    assert list(recipes())


@pytest.mark.parametrize("source", list(recipes()))
def test_recipe_compiles_without_warnings(source):
    assert not compile_recipe(source, CATALOGUE).warnings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose_of(page))

    assert [link for link in links if not leads_somewhere(page, link)] == []
