"""HTML as Markdown. It runs in a pool's child."""

import re
import sys
from urllib.parse import quote

from bs4 import BeautifulSoup, Tag
from markdownify import MarkdownConverter

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.html_page import SECTIONS, is_for_layout, is_hidden, parse_page, with_even_tables

_UNSAFE = re.compile(r"[\x00-\x20]*(javascript|vbscript|data):", re.IGNORECASE)
_ENDS_A_LINK = re.compile(r"[\s()<>\\|]")
_FOR_LAYOUT = "data-for-layout"


def page_as_markdown(html: str) -> str:
    sys.setrecursionlimit(8 * bounds.HTML_DEPTH)
    root = with_even_tables(parse_page(html))
    for element in reversed(root.css("html *")):
        if is_hidden(element):
            element.decompose()
        elif element.tag in ("td", "th") and is_for_layout(element):
            element.attrs[_FOR_LAYOUT] = ""
    # Lexbor has closed every tag as a browser would, which Python's parser does not.
    page = BeautifulSoup(root.html or "", "html.parser")
    _flatten_layout(page)
    for link in page.find_all(["a", "img", "video", "source"]):
        _tidy_links(link)
    converter = MarkdownConverter(
        sup_symbol="<sup>",
        sub_symbol="<sub>",
        heading_style="atx",
        bullets="-",
        escape_misc=True,
        table_infer_header=True,
        wrap=True,
        wrap_width=None,
    )
    return converter.convert_soup(page).strip()


def _flatten_layout(page: BeautifulSoup) -> None:
    tables = [cell.find_parent("table") for cell in page.select(f"[{_FOR_LAYOUT}]")]
    for_layout = {id(table) for table in [*tables, *page.select("table[role=presentation]")]}
    parts = page.find_all(["table", "thead", "tbody", "tfoot", "tr", "td", "th"]) if for_layout else []
    flat = [each for each in parts if id(each if each.name == "table" else each.find_parent("table")) in for_layout]
    for element in [*flat, *page.find_all(list(SECTIONS))]:
        element.name = "div"


def _tidy_links(element: Tag) -> None:
    element.attrs.pop("title", None)
    if isinstance(alt := element.get("alt"), str):
        element["alt"] = re.sub(r"[\\\[\]<|]", r"\\\g<0>", " ".join(alt.split()))
    for key in ("href", "src", "poster"):
        if isinstance(link := element.get(key), str):
            link = re.sub(r"[\t\r\n]", "", link).strip()
            element[key] = "" if _UNSAFE.match(link) else _ENDS_A_LINK.sub(lambda found: quote(found[0]), link)
    if element.name == "img" and not element.get("src"):
        element.extract()
