"""RSS and Atom in one shape. It runs in a pool's child."""

import hashlib
import io
import re
import time
from email.utils import mktime_tz, parsedate_tz

import feedparser

from activities.builtin.data.formats.html_page import page_as_text
from stockpot.apart.child import log
from stockpot.errors import BadValue
from stockpot.values import Json, dumps, preview
from stockpot.values.zones import with_offset

_DECLARATION = re.compile(r"\A\s*(<\?xml\s[^>]*>)?")
_END = re.compile(r"</(\w+:)?(rss|feed|rdf)\s*>|<(rss|feed)\b[^<>]*/>", re.IGNORECASE)


def read_feed(text: str) -> Json:
    # It would open a string as a path or a URL. The text is decoded already, whatever its declaration says.
    content = io.BytesIO(_DECLARATION.sub("", text).encode())
    headers = {"content-type": "application/xml; charset=utf-8"}
    feed = feedparser.parse(content, response_headers=headers, sanitize_html=False, resolve_relative_uris=False)
    if not feed.get("version"):
        hint = " If it is a web page, the feed's address may be in its `link[rel=alternate]`." * (
            "<html" in text.lower()
        )
        raise _bad(f"{preview(text)} is not an RSS or Atom feed.{hint}")
    if feed.bozo:
        if not _END.search(text):
            raise _bad(f"The feed is cut short: it ends with {preview(text.rstrip()[-60:])}. Fetch it again.")
        log(f"The feed is not well-formed XML, and is read as far as it can be: {feed.bozo_exception}.")
    return {"title": _text(feed.feed.get("title_detail")), "items": [_item(entry) for entry in feed.entries]}


def _item(entry: feedparser.FeedParserDict) -> Json:
    title, id, link = _text(entry.get("title_detail")), entry.get("id"), entry.get("link")
    if link == id and not re.match("https?://", link or ""):  # feedparser lets any id stand in for a link
        link = None
    enclosed = next((each.get("href") for each in entry.get("enclosures", ())), None)
    summary = _text(entry.get("summary_detail")) or _text(next(iter(entry.get("content", ())), None))
    published = _published(entry, title)
    id = id or link or enclosed or hashlib.sha256(dumps([title, published, summary]).encode()).hexdigest()[:32]
    return {"id": id, "title": title, "link": link or enclosed, "published": published, "summary": summary}


def _published(entry: feedparser.FeedParserDict, title: str | None) -> str | None:
    plain = dict(entry)  # which does not answer for one date with another
    for key in ("published", "updated", "created"):
        moment = plain.get(f"{key}_parsed")
        if moment and (written := with_offset(plain[key])) != plain[key]:
            parsed = parsedate_tz(written or "")
            moment = parsed and time.gmtime(mktime_tz(parsed))
        if moment:
            return f"{moment.tm_year:04}{time.strftime('-%m-%dT%H:%M:%SZ', moment)}"
        if plain.get(key):
            log(f"The item {preview(title)} has the date {preview(plain[key])}, which cannot be read.")
    return None


def _text(detail: feedparser.FeedParserDict | None) -> str | None:
    if not detail:
        return None
    return (page_as_text(detail.value) if "html" in detail.type else " ".join(detail.value.split())) or None


def _bad(message: str) -> BadValue:
    return BadValue(message, code="invalid_feed")
