"""The manual, as resources."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from stockpot.errors import NotFound, suggest
from stockpot.values import preview

REFERENCE = "stockpot://reference"

_PAGES = "stockpot://docs/"
_IN_A_WHEEL, _IN_A_CHECKOUT = Path(__file__).with_name("docs"), Path(__file__).parents[2] / "docs"
# No more, since Codex cuts the middle out of a resource that is longer than about 48,000 characters.
_OF_THE_LANGUAGE = ("recipes", "expressions", "components", "testing")
_ON_DEVELOPING = ("architecture", "drill", "performance")
_OPENING = f"""\
# Writing a recipe

This joins these pages of the manual: {", ".join(_OF_THE_LANGUAGE)}. Every page is also a resource, so
a link to `http.md` leads to `{_PAGES}http.md`. Read `composing.md` before you write a loop or call another
recipe, `failures.md` for retries and undos, and `waiting.md` for approvals and callbacks. `reference.md` has every key.
"""


@dataclass(frozen=True)
class Page:
    uri: str
    name: str
    description: str
    text: str


@cache
def pages() -> dict[str, Page]:
    files = sorted((_IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _IN_A_CHECKOUT).glob("*.md"))
    texts = {file.stem: file.read_text(encoding="utf-8") for file in files if file.stem not in _ON_DEVELOPING}
    sample = texts["mcp"].partition("\n## Writing a recipe\n")[2].partition("\n## ")[0]
    whole = "\n".join([_OPENING + sample, *(texts[name] for name in _OF_THE_LANGUAGE)])
    about = "The recipe language: keys, expressions, controls, components and test cases. Read it before writing one."
    single = [Page(f"{_PAGES}{name}.md", f"{name}.md", _summary(text), text) for name, text in texts.items()]
    return {page.uri: page for page in (Page(REFERENCE, "reference", about, whole), *single)}


def _summary(text: str) -> str:
    title, headings = text.partition("\n")[0].lstrip("# "), re.findall(r"^## (.+)", text, re.MULTILINE)
    return f"{title}: {', '.join(headings)}" if headings else title


def page_at(uri: str) -> Page:
    if page := pages().get(uri.partition("#")[0]):
        return page
    raise NotFound(f"There is no resource {preview(uri)}.{suggest(uri, pages())}", code="resource_not_found")
