"""The ways in which formats escape text, a character at a time."""

import html
import json
import re
from collections.abc import Callable
from functools import partial
from urllib.parse import quote

# An underscore between letters or digits is never emphasis, so `first_name` stays readable.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")


def in_markdown(text: str) -> str:
    return "<br>".join(_MARKUP.sub(r"\\\g<0>", text).splitlines())


def in_json(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)[1:-1]


ESCAPES: dict[str, Callable[[str], str]] = {
    "url": partial(quote, safe=""),
    "json": in_json,
    "xml": partial(html.escape, quote=False),
    "html": html.escape,
    "jinja": lambda text: html.escape(text, quote=False).replace('"', "&#34;").replace("'", "&#39;"),
    "csv": lambda text: text.replace('"', '""'),
    "markdown": in_markdown,
}
