"""`paginate`, `multipart` and the proxy with the rest of the product. Their rules are in the unit tests."""

import asyncio
import json
import threading
from urllib.parse import parse_qsl, urlsplit

from sqlalchemy import select

from stockpot.store.tables import receipts
from tests.support.deployment import Deployment
from tests.support.forward_proxy import forward_proxy
from tests.support.service import Reply
from tests.support.waiting import eventually

SECRET = "pantry 7c41/e9b2d6"


def page(request):
    """Its link holds whatever key it was given."""
    query = urlsplit(request.target).query
    number = int(dict(parse_qsl(query)).get("page", 1))
    key = "".join(field for field in query.split("&") if field.startswith("key="))
    return {"data": [number], "next": f"?page={number + 1}&{key}" if number < 3 else None}


def listing(url, query=None, **keys):
    paginate = {"next": "{{ body.next }}", "items": "body.data"}
    return {"use": "http", "with": {"url": url, "query": query, "paginate": paginate}, **keys}


def asked(service, name):
    return [dict(parse_qsl(urlsplit(each.target).query)).get(name) for each in service.requests]


def test_a_failed_page_is_retried_by_the_nodes_policy_and_by_a_retry_of_the_run(either, service):
    url = service.on("/", page, Reply(status=409), page, Reply(status=400), page)
    retry = {"delay": "10ms", "if": "error.details.status == 409"}
    run = either.finish({"nodes": {"list": listing(url, {"at": "{{ run.id }}"}, retry=retry)}})
    assert (run["error"]["code"], run["nodes"]["list"]["attemptCount"]) == ("http_error", 2)

    either.command(run["id"], "retry")

    assert either.until(run["id"], lambda run: run["status"] == "completed")["output"] == [1, 2, 3]
    assert asked(service, "page") == [None, "2", "2", "3", "3"]


def test_each_page_has_the_nodes_retries(api, service):
    busy, retry = Reply(status=429), {"max": 1, "delay": "10ms"}
    through = api.output(
        {"nodes": {"list": listing(service.on("/a", busy, page, busy, page, busy, page), retry=retry)}}
    )
    stuck = api.finish({"nodes": {"list": listing(service.on("/b", busy, page, busy), retry=retry)}})

    assert through == [1, 2, 3]
    assert (stuck["error"]["code"], len(service.to("/b"))) == ("http_error", 4)


def test_a_link_that_holds_a_secret_is_stored_sealed_and_followed(stack, api, service, unique):
    name, stored = unique.upper(), []

    def fail(_):
        stored.extend(stack.write(lambda db: db.scalars(select(receipts.c.result)).all()))
        return Reply(status=503)

    api.put(f"/secrets/{name}", json={"value": SECRET})
    url = service.on("/", page, page, fail, page)
    run = api.finish({"nodes": {"list": listing(url, {"key": f"{{{{ secrets.{name} }}}}"}, retry={"delay": "10ms"})}})

    assert (run["output"], asked(service, "key")) == ([1, 2, 3], [SECRET] * 4)
    assert "page=3&key=***sealed-" in json.dumps(stored)
    assert "e9b2d6" not in json.dumps([stored, run, api.node(run["id"], "list"), api.events(run["id"])])


def test_each_item_of_a_batch_of_local_calls_has_its_own_pages(api, service):
    service.on("/a", page, Reply(status=503), page)
    service.on("/b", page)
    body = {"list": listing(service.url + "/{{ item }}", local=True, retry={"delay": "10ms"})}
    each = {"use": "foreach", "with": {"items": ["a", "b"], "batch": 2}, "nodes": body}

    assert api.output({"nodes": {"each": each}}) == [[1, 2, 3]] * 2
    assert (len(service.to("/a")), len(service.to("/b"))) == (4, 3)


def test_a_stored_file_is_a_part_and_survives_a_redirect(api, service):
    url, _ = service.on("/old", Reply(status=308, headers={"location": "/new"})), service.on("/new", {})
    file = {"use": "export", "with": {"filename": "menu.txt", "content": "Leek"}}
    send = {"use": "http", "after": "file", "with": {"url": url, "multipart": {"menu": "{{ data }}"}}}
    api.output({"nodes": {"file": file, "send": send}})

    assert b'filename="menu.txt"\r\nContent-Type: text/plain\r\n\r\nLeek\r\n' in service.to("/new")[0].body


async def test_the_next_worker_goes_on_where_one_stopped_and_both_use_the_proxy(tmp_path, service):
    release = threading.Event()
    url = service.on("/", page, lambda _: release.wait(600), page).replace("127.0.0.1", "shop.test")

    def run(proxy):
        with Deployment(tmp_path, forks=True, http_proxy=proxy, egress_allow="shop.test", shutdown_grace=0) as stack:
            id = stack.api.start({"nodes": {"list": listing(url, retry=0)}})
            eventually(lambda: len(service.requests) == 2)
            stack.worker.terminate()
            stack.worker.wait()
            release.set()
            stack.start_worker()
            return stack.api.ended(id)["output"]

    async with forward_proxy("cook:hush") as (port, heard):
        assert await asyncio.to_thread(run, f"http://cook:hush@127.0.0.1:{port}") == [1, 2, 3]

    assert (asked(service, "page"), len(heard)) == ([None, "2", "2", "3"], 4)
