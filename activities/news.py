"""Reads a first reply or a poll's answer as the news that `pending.done` tests."""

import asyncio
from contextlib import suppress

from stockpot.egress import web
from stockpot.engine.progress import News, news_of
from stockpot.errors import StockpotError
from stockpot.values import Json, limits, loads
from stockpot.values.labels import is_json, is_xml, media_type, opens_as_json
from stockpot.values.xml import read_xml


def asking_for_news(component: str, settings: dict[str, Json]) -> dict[str, Json]:
    return settings | {"response": "full"} if component == "http" else settings


async def as_news(component: str, result: Json) -> News:
    """Only `http` has a status and headers to give."""
    return await with_body_read(result) if component == "http" else news_of(result)


async def with_body_read(news: News) -> News:
    """What is JSON is read as JSON whatever its label, as in a callback. What cannot be read stays text."""
    body, kind = news["body"], media_type(news["headers"].get("content-type", ""))
    if isinstance(body, str):
        with suppress(StockpotError):
            if is_json(kind) or opens_as_json(body):
                body = loads(body)
            elif is_xml(kind):
                body = await asyncio.to_thread(read_xml, body, most_elements=limits.JSON_PARTS)
    return news | {"body": body}


def retry_after_of(news: News) -> float | None:
    return web.retry_after(news["headers"].get("retry-after", ""))
