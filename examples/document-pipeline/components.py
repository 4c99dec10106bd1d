"""Components of one's own. Each return type is a promise that `stockpot validate` holds the recipe to."""

import re
from collections import Counter
from dataclasses import dataclass
from html.parser import HTMLParser

from stockpot import ComponentError, Context, Url, component


@dataclass
class Page:
    html: str


@dataclass
class Document:
    title: str
    text: str


@dataclass
class Summary:
    summary: str
    words: int


@component(data=False)
async def fetch(url: Url, *, ctx: Context) -> Page:
    """Downloads a page."""
    response = await ctx.http.get(url, follow_redirects=True)
    if not response.is_success:
        message = f"The page answered {response.status_code}."
        raise ComponentError(message, code="unavailable", retry=response.is_server_error)
    return Page(response.text)


class _Reader(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: dict[str, list[str]] = {"title": [], "p": []}
        self._inside: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in self.parts:
            self._inside = tag
            self.parts[tag].append("")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._inside:
            self._inside = None

    def handle_data(self, data: str) -> None:
        if self._inside:
            self.parts[self._inside][-1] += data


@component(pure=True)
def load(html: str) -> Document:
    """Takes the title and the paragraphs out of a page."""
    reader = _Reader()
    reader.feed(html)
    title, text = (" ".join(" ".join(parts).split()) for parts in reader.parts.values())
    if not text:
        raise ComponentError("The page has no paragraphs.", code="no_text")
    return Document(title, text)


@component(pure=True)
def replace(text: str, words: dict[str, str]) -> str:
    """Swaps whole words."""
    return re.sub(r"\w+", lambda found: words.get(found[0], found[0]), text)


@component(pure=True)
def summarise(text: str, sentences: int = 2) -> Summary:
    """Keeps the sentences that use the text's most frequent long words, in their own order."""
    every = re.split(r"(?<=[.!?])\s+", text)
    weights = Counter(re.findall(r"\w{4,}", text.lower()))
    ranked = sorted(every, key=lambda each: -sum(weights[word] for word in re.findall(r"\w{4,}", each.lower())))
    return Summary(" ".join(each for each in every if each in ranked[:sentences]), len(text.split()))
