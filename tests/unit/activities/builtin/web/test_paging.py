import asyncio
from urllib.parse import parse_qsl, urlsplit

import pytest

from activities.builtin.web.parts import paging
from activities.builtin.web.parts.links import next_in
from stockpot.errors import ComponentError, LimitExceeded, StockpotError
from stockpot.values import limits
from tests.support.service import Reply, Service

BY_URL = {"next": "body.next", "items": "body.data"}


def number_of(request):
    return int(dict(parse_qsl(urlsplit(request.target).query)).get("page", 1))


def pages(last):
    def page(request):
        number = number_of(request)
        return {"data": [number], "next": f"?page={number + 1}" if number < last else None}

    return page


def targets(service):
    return [request.target for request in service.requests]


async def test_by_default_the_link_header_is_followed_and_each_body_is_a_list(node, service):
    link = {"link": f'<{service.url}/z>; rel="last", </b?ids=1,2>; rel="next"'}
    service.on("/b", [3])

    assert await node(service.on("/a", Reply([1, 2], headers=link)), query={"q": 1}, paginate={}) == [1, 2, 3]
    assert (targets(service), node.notes) == (["/a?q=1", "/b?ids=1,2"], {})


@pytest.mark.parametrize(
    ("header", "url"),
    [
        ("<a>;rel=next", "a"),
        ('<a>; title="b, <c>; rel=next"; rel=prev, <d;e>; REL="last Next"', "d;e"),
        ('<a>; rel="next-archive"', None),
        ("", None),
    ],
)
def test_link_headers(header, url):
    assert next_in(header) == url


@pytest.mark.parametrize(
    "following",
    [
        "{'after': body.meta.cursor}",
        "{{ {'after': body.meta.cursor} if body.meta.cursor }}",
        "{'after': body.data[-1] ~ ' &'} if body.meta.cursor is defined and body.meta.cursor else false",
        {"after": "body.meta.cursor"},
    ],
)
@pytest.mark.parametrize("end", [{}, {"meta": None}, {"meta": {"cursor": None}}, {"meta": {"cursor": ""}}])
async def test_query_values_replace_those_of_their_name_until_there_are_none(node, service, following, end):
    url = service.on("/", {"data": ["a"], "meta": {"cursor": "a &"}}, {"data": ["b"], **end})
    items = await node(f"{url}?x=%2F", query={"after": 0}, paginate={"next": following, "items": "body.data"})

    assert (items, targets(service)) == (["a", "b"], ["/?x=%2F&after=0", "/?x=%2F&after=a+%26"])


async def test_a_fixed_value_beside_the_cursor_does_not_keep_it_going(node, service):
    url = service.on("/", {"data": [1], "cursor": "a"}, {"data": [2], "cursor": ""})

    assert await node(url, paginate={"next": {"cursor": "body.cursor", "limit": 9}, "items": "body.data"}) == [1, 2]
    assert targets(service) == ["/", "/?cursor=a&limit=9"]


async def test_next_may_give_a_link_header_as_it_is(node, service):
    url = service.on("/", *(Reply([rel], headers={"Link": f'<?p=2>; rel="{rel}"'}) for rel in ("next", "prev")))

    assert await node(url, paginate={"next": "headers.link"}) == ["next", "prev"]


@pytest.mark.parametrize(("field", "warns"), [("has_more", False), ("hasmore", True)])
async def test_a_misspelled_field_that_ends_it_at_once_is_warned_of(node, service, monkeypatch, field, warns):
    said = []
    monkeypatch.setattr(node, "log", lambda message, level="info": said.append(message), raising=False)

    await node(service.on("/", {"data": [1], "has_more": False}), paginate=BY_URL | {"next": f"'?p=2' if body.{field}"})

    assert any("Did you mean `has_more`?" in message for message in said) == warns


async def test_next_sees_the_headers_and_the_number_of_the_page(node, service):
    url = service.on("/", lambda request: Reply([number_of(request)], headers={"X-Pages": "3"}))

    assert await node(url, paginate={"next": "{'page': page + 1} if page < headers['x-pages'] | int"}) == [1, 2, 3]


async def test_a_relative_link_starts_from_where_a_redirect_led(node, service):
    service.on("/v2/a", {"data": [1], "next": "b"})
    service.on("/v2/b", Reply(b"", 204))

    assert await node(service.on("/a", Reply(status=302, headers={"location": "/v2/a"})), paginate=BY_URL) == [1]
    assert targets(service)[-1] == "/v2/b"


async def test_max_fails_only_if_there_is_more_and_a_higher_one_goes_on(node, service):
    url = service.on("/", pages(3))
    with pytest.raises(ComponentError, match=r"`paginate\.max`, which is 2") as failure:
        await node(url, paginate=BY_URL | {"max": 2})
    node.attempt = 0

    assert (failure.value.code, failure.value.retry, len(service.requests)) == ("too_many_pages", False, 2)
    assert (await node(url, paginate=BY_URL | {"max": 3}), len(service.requests)) == ([1, 2, 3], 3)


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({"next": "'?b=2&a=1'", "items": "body.data"}, "repeated_page", "page 1 again"),
        ({"next": "2", "items": "body.data"}, "bad_page", "`paginate.next` gave 2"),
        ({"next": "'ftp://a.test'", "items": "body.data"}, "invalid_url", "ftp://a.test"),
        ({}, "bad_page", "`paginate.items` gave {"),
        ({"items": "body.date"}, "expression_error", "`paginate.items`, on page 1: `body.date` is missing"),
    ],
)
async def test_what_cannot_be_paged_fails_at_once(node, service, settings, code, words):
    with pytest.raises(StockpotError) as failure:
        await node(service.on("/", pages(9)) + "?a=1&b=2", paginate=settings)

    assert (failure.value.code, words in failure.value.message, len(service.requests)) == (code, True, 1)


async def test_a_listing_that_outgrows_an_output_fails_at_that_page(node, service, monkeypatch):
    monkeypatch.setattr(limits, "VALUE_BYTES", 1_000)
    with pytest.raises(LimitExceeded, match="after page 3"):
        await node(service.on("/", ["x" * 400]), paginate={"next": "{'page': page + 1}"})

    assert len(service.requests) == 3


async def test_each_page_of_a_post_has_the_body_and_a_key_of_its_own_on_every_attempt(node, service):
    url = service.on("/", pages(3), Reply(status=503), pages(3))
    with pytest.raises(ComponentError):
        await node(url, json={"q": 1}, paginate=BY_URL)

    assert await node(url, json={"q": 1}, paginate=BY_URL) == [1, 2, 3]
    assert [(each.headers["idempotency-key"], each.json) for each in service.requests] == [
        (key, {"q": 1}) for key in ("key", "key-2", "key-2", "key-3")
    ]


async def test_only_a_changed_request_in_a_retried_run_starts_over(node, service):
    url = service.on("/", pages(2), Reply(status=503), Reply(status=503), Reply(status=503), pages(2))
    for attempt, since in [(0, "a"), (1, "later"), (0, "b")]:
        node.attempt = attempt
        with pytest.raises(ComponentError):
            await node(url, query={"since": since}, paginate=BY_URL)

    assert await node(url, query={"since": "b"}, paginate=BY_URL) == [1, 2]
    assert targets(service) == ["/?since=a", "/?page=2", "/?page=2", "/?since=b", "/?since=b", "/?page=2"]


async def test_credentials_go_only_to_the_nodes_own_origin(node, service):
    other = Service()
    elsewhere = other.on("/", {"data": [2], "next": service.on("/last", {"data": [3]})})
    url = service.on("/", {"data": [1], "next": elsewhere}).replace("//", "//cook:hush@")
    items = await node(url, query={"k": "hush"}, headers={"X-Key": "hush"}, json={"k": "hush"}, paginate=BY_URL)
    other.close()
    (foreign,), (first, last) = other.requests, service.requests

    assert (items, foreign.method, foreign.body, foreign.target) == ([1, 2, 3], "GET", b"", "/")
    assert foreign.headers.keys().isdisjoint({"x-key", "authorization", "idempotency-key"})
    assert (last.headers["x-key"], last.headers["authorization"]) == ("hush", first.headers["authorization"])


async def test_a_page_that_never_comes_times_out(node, monkeypatch):
    async def keep_silent(reader, writer):
        await reader.read()
        writer.close()

    monkeypatch.setattr(paging, "PAGE_SECONDS", 0.01)
    async with await asyncio.start_server(keep_silent, "127.0.0.1", 0) as server:
        with pytest.raises(ComponentError, match="Page 1 took longer") as failure:
            await node(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", paginate={})

    assert (failure.value.code, failure.value.retry) == ("timeout", True)
