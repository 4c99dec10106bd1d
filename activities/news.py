"""Reads a first reply or a poll's answer as the news that `pending.done` tests."""

import asyncio
import re
from contextlib import suppress

from stockpot.egress import web
from stockpot.engine.progress import News, news_of
from stockpot.errors import StockpotError
from stockpot.values import Json, limits, loads
from stockpot.values.xml import read_xml

_OPENS_AS_JSON = re.compile(r"\s*[{\[]")


def asking_for_news(component: str, settings: dict[str, Json]) -> dict[str, Json]:
    return settings | {"response": "full"} if component == "http" else settings


async def as_news(component: str, result: Json) -> News:
    """Only `http` has a status and headers to give."""
    return await with_body_read(result) if component == "http" else news_of(result)


async def with_body_read(news: News) -> News:
    """What is JSON is read as JSON whatever its label, as in a callback. What cannot be read stays text."""
    body, media_type = news["body"], news["headers"].get("content-type", "").partition(";")[0].strip().lower()
    if isinstance(body, str):
        with suppress(StockpotError):
            if media_type.endswith(("/json", "+json")) or _OPENS_AS_JSON.match(body):
                body = loads(body)
            elif media_type.endswith(("/xml", "+xml")):
                body = await asyncio.to_thread(read_xml, body, most_elements=limits.JSON_PARTS)
    return news | {"body": body}


def retry_after_of(news: News) -> float | None:
    return web.retry_after(news["headers"].get("retry-after", ""))
