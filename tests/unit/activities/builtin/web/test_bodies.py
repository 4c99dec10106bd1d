from email import message_from_bytes, policy

import pytest

from stockpot.errors import BadValue, ComponentError, NotFound
from tests.support.service import Reply


def parts(request):
    head = f"Content-Type: {request.headers['content-type']}\r\n\r\n".encode()
    message = message_from_bytes(head + request.body, policy=policy.HTTP)
    assert not message.defects
    return [
        (
            part.get_param("name", header="content-disposition"),
            part.get_filename(),
            part.get("content-type"),
            part.get_payload(decode=True),
        )
        for part in message.iter_parts()
    ]


async def test_multipart_has_text_and_files_in_the_order_written(node, service):
    menu, logo = node.files.add("menü.txt", b"Leek\r\n--"), node.files.add("logo.png", b"\x89PNG\0", "image/png")
    fields = {"note": "é\nb", "n": [5e-7, True, None], "files": [menu, logo], "meta": {"a": 1}, "no": None}
    await node(service.on("/", {}), multipart=fields)
    (request,) = service.requests

    assert (request.method, "transfer-encoding" in request.headers) == ("POST", False)
    assert parts(request) == [
        ("note", None, None, "é\nb".encode()),
        ("n", None, None, b"0.0000005"),
        ("n", None, None, b"true"),
        ("files", "menü.txt", "text/plain", b"Leek\r\n--"),
        ("files", "logo.png", "image/png", b"\x89PNG\0"),
        ("meta", None, "application/json", b'{"a":1}'),
    ]


async def test_a_name_cannot_leave_its_quotes(node, service):
    await node(service.on("/", {}), multipart={'a"\r\nX: y\\': node.files.add('"; name="b', b"soup")})

    assert parts(service.requests[0]) == [("a%22%0D%0AX: y%5C", "%22; name=%22b", "text/plain", b"soup")]


async def test_brackets_apply_to_a_query_a_form_and_multipart(node, service):
    url, file = service.on("/", {}), node.files.add("a.txt", b"soup")
    await node(url, query={"expand": ["a"]}, form={"b": {"c": [{"d": 1}]}}, form_style="brackets")
    await node(url, multipart={"doc": {"front": file}}, form_style="brackets")
    first, second = service.requests

    assert (first.target, first.body) == ("/?expand%5B0%5D=a", b"b%5Bc%5D%5B0%5D%5Bd%5D=1")
    assert parts(second) == [("doc[front]", "a.txt", "text/plain", b"soup")]


async def test_a_content_type_of_the_users_gets_the_boundary(node, service):
    await node(service.on("/", {}), multipart={"a": "b"}, headers={"content-type": "multipart/related; boundary=x"})

    assert service.requests[0].headers["content-type"].startswith("multipart/related; boundary=")
    assert parts(service.requests[0]) == [("a", None, None, b"b")]


@pytest.mark.parametrize("kind", ["body", "multipart"])
async def test_a_file_is_sent_whole_after_a_redirect_and_alike_on_each_attempt(node, service, kind):
    file = node.files.add("a.txt", b"LeekAndPotato")
    url, _ = service.on("/old", Reply(status=307, headers={"location": "/new"})), service.on("/new", {})
    for _ in range(2):
        await node(url, method="PUT", **{kind: file if kind == "body" else {"a": file}})

    ((method, body),) = {(each.method, each.body) for each in service.requests}
    assert (method, b"LeekAndPotato" in body, len(service.to("/new"))) == ("PUT", True, 2)


@pytest.mark.parametrize(
    ("change", "error"),
    [({"id": "gone"}, NotFound), ({"contentType": "a/b\r\nX: y"}, BadValue), ({"size": "?"}, BadValue)],
)
async def test_nothing_is_sent_with_a_file_that_is_gone_or_garbled(node, service, change, error):
    file = node.files.add("a.txt", b"soup")
    with pytest.raises(error):
        await node(service.on("/", {}), multipart={"a": file, "b": file | change})

    assert service.requests == []


async def test_in_json_a_file_stays_its_reference(node, service):
    file = node.files.add("a.txt", b"soup")
    await node(service.on("/", {}), json={"input": file})

    assert service.requests[0].json == {"input": file}


@pytest.mark.parametrize("settings", [{"multipart": {}, "form": {}}, {"paginate": {}, "response": "full"}])
async def test_settings_that_do_not_go_together(node, service, settings):
    with pytest.raises(ComponentError) as refusal:
        await node(service.url, **settings)

    assert (refusal.value.code, service.requests) == ("invalid_settings", [])
