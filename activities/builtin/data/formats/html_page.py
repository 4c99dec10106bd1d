"""HTML, parsed as a browser does it, and the text that a browser would show. It runs in a pool's child."""

import re
from collections import Counter
from collections.abc import Iterator

from selectolax.lexbor import LexborHTMLParser, LexborNode

from activities.builtin.data.formats import bounds
from stockpot.errors import LimitExceeded

UNSEEN = {"head", "title", "script", "style", "template", "noscript", "iframe", "svg", "select", "datalist"}
PARAGRAPHS = {"p", "h1", "h2", "h3", "h4", "h5", "h6", "table", "blockquote", "pre", "hr", "dl", "figure"}
SECTIONS = {"div", "address", "article", "aside", "center", "details", "dialog", "fieldset", "footer", "form"}
SECTIONS |= {"header", "legend", "main", "nav", "section", "summary"}

_LINES = SECTIONS | {"ul", "ol", "li", "tr", "dt", "dd", "caption", "figcaption", "option"}
_VERBATIM = {"pre", "textarea", "script", "style"}
_NO_DISPLAY = re.compile(r"(?:^|;)\s*display\s*:\s*none", re.IGNORECASE)
_SPACE = re.compile(r"[ \t\r\n\f\xa0]+")
_NESTING_TAG = re.compile(r"<(/?)(?!(?:br|hr|img|input|meta|link|p|li|td|th|tr|option)\b)([a-z][\w:-]*)", re.IGNORECASE)
_PART_OF_A_TABLE = re.compile(r"\s*<(tr|td|th|tbody|thead)[\s>]", re.IGNORECASE)
_WIDEST_SPAN = 100
_TOO_DEEP = " > ".join("*" * (bounds.HTML_DEPTH + 1))


def parse_page(html: str) -> LexborNode:
    """The root element."""
    html = f"<table>{html}" if _PART_OF_A_TABLE.match(html) else html
    # Parsing takes time by the square of the depth, so the start of a page that seems too deep is tried first.
    depth, suspect = 0, 4 * bounds.HTML_DEPTH
    unclosed: Counter[str] = Counter()
    for tag in _NESTING_TAG.finditer(html):
        step = -min(unclosed[tag[2].lower()], 1) if tag[1] else 1
        unclosed[tag[2].lower()] += step
        depth += step
        if depth > suspect:
            _parsed(html[: tag.start()])
            suspect *= 2
    return _parsed(html)


def _parsed(html: str) -> LexborNode:
    root = LexborHTMLParser(html).root
    assert root is not None
    if root.css_first(_TOO_DEEP) is not None:
        raise LimitExceeded(f"The HTML is nested deeper than the limit of {bounds.HTML_DEPTH} elements.")
    return root


def is_hidden(element: LexborNode) -> bool:
    about = element.attrs
    return element.tag in UNSEEN or "hidden" in about or bool(_NO_DISPLAY.search(about.get("style") or ""))


def page_as_text(html: str) -> str:
    return text_in(with_even_tables(parse_page(html)))


def with_even_tables(root: LexborNode) -> LexborNode:
    """Plain text has no cells that span, so the others would slip out of their columns. As in a spreadsheet, such a
    cell is repeated downwards and blank sideways."""
    rows = (cell.parent for cell in root.css(":is(td, th):is([rowspan], [colspan])"))
    for group in {row.parent.mem_id: row.parent for row in rows if row and row.parent}.values():
        hanging: dict[int, tuple[int, LexborNode | None]] = {}
        for number, row in enumerate(each for each in group.iter() if each.tag == "tr"):
            _even_out(row, number, hanging)
    return root


def _even_out(row: LexborNode, number: int, hanging: dict[int, tuple[int, LexborNode | None]]) -> None:
    """`hanging` has, by column, the row before which a cell from above ends, and that cell if it is to be repeated."""
    blank, column = row.parser.create_node("td"), 0
    for cell in [*(each for each in row.iter() if each.tag in ("td", "th")), None]:
        while (above := hanging.get(column)) and above[0] > number:
            (row.insert_child if cell is None else cell.insert_before)(above[1] or blank)
            column += 1
        if cell is not None:
            height, width = _span(cell, "rowspan"), min(_span(cell, "colspan"), _WIDEST_SPAN)
            hanging[column] = number + height, None if height == 1 or is_for_layout(cell) else cell
            for offset in range(1, width):
                cell.insert_after(blank)
                hanging[column + offset] = number + height, None
            column += width


def _span(cell: LexborNode, attribute: str) -> int:
    """Takes it off the cell."""
    if attribute not in cell.attrs:
        return 1
    found = re.match(r"\s*([1-9][0-9]{0,5})", cell.attrs[attribute] or "")
    del cell.attrs[attribute]
    return int(found[1]) if found else 1


def text_in(element: LexborNode) -> str:
    """A block is on a line of its own, and a table's cells have tabs between them."""
    if element.tag in _VERBATIM:
        return element.text().strip("\r\n")
    written: list[str] = []
    breaks, gap = 0, ""
    for piece in _pieces(element):
        if isinstance(piece, int):
            breaks, gap = breaks + 1 if piece == 0 else max(breaks, piece), ""
        elif piece == "\t":
            gap = gap.strip(" ") + piece
        elif piece == " ":
            gap = gap or piece
        elif piece:
            written += ["\n" * breaks if written else "", gap.strip(" ") if breaks or not written else gap, piece]
            breaks, gap = 0, ""
    return "".join(written)


def _pieces(element: LexborNode, *, is_in_cell: bool = False) -> Iterator[str | int]:
    """Text, a space, a tab, or how many line breaks there must be at least. 0 stands for one more."""
    has_cells = False
    for node in element.iter(include_text=True):
        if node.is_text_node:
            text = _SPACE.sub(" ", node.text_content or "")
            yield from (" " * text.startswith(" "), text.strip(" "), " " * text.endswith(" "))
        elif not node.is_element_node or is_hidden(node):
            continue
        elif node.tag == "br":
            yield " " if is_in_cell else 0
        elif node.tag in ("td", "th"):
            yield "\t" * has_cells
            has_cells = True
            yield from _pieces(node, is_in_cell=not is_for_layout(node))
        else:
            breaks = 2 if node.tag in PARAGRAPHS else int(node.tag in _LINES)
            edge = "" if not breaks else " " if is_in_cell else breaks
            yield edge
            yield from [text_in(node)] if node.tag in _VERBATIM else _pieces(node, is_in_cell=is_in_cell)
            yield edge


def is_for_layout(cell: LexborNode) -> bool:
    """Mail and old pages put whole documents in a table's cells."""
    if cell.css_first("table") is not None:
        return True
    if cell.css_first("h1, h2, h3, pre, blockquote, p + p") is None:
        return False
    table = cell.parent and cell.parent.parent and cell.parent.parent.parent
    return table is None or table.css_first("th") is None
