import json

from stockpot import Client

SLOW = """
nodes:
  a: {use: echo, name: "line\\u2028and\\nbreak"}
  b: {use: delay, after: a, with: {for: 500ms}}
  c: {use: echo, after: b}
"""


def frames(response):
    text = ""
    for chunk in response.iter_text():
        *whole, text = (text + chunk).split("\n\n")
        for frame in whole:
            yield dict(line.split(": ", 1) for line in frame.split("\n"))


def test_the_stream_has_the_same_events_and_closes_at_the_end(either):
    id = either.start(SLOW)
    with either.stream("GET", f"/runs/{id}/stream") as response:
        received = list(frames(response))

    assert response.headers["content-type"].startswith("text/event-stream")
    assert [(int(frame["id"]), frame["event"], json.loads(frame["data"])) for frame in received] == [
        (event["seq"], event["type"], event) for event in either.events(id)
    ]
    assert received[-1]["event"] == "execution-completed"


def test_a_client_that_reconnects_after_every_frame_sees_each_event_once(api):
    id, seen = api.start(SLOW), []
    while True:
        headers = {"Last-Event-ID": seen[-1]["id"]} if seen else {}
        with api.stream("GET", f"/runs/{id}/stream?afterSeq=0", headers=headers) as response:
            frame = next(frames(response), None)
        if frame is None:
            break
        seen.append(frame)

    assert [json.loads(frame["data"]) for frame in seen] == api.events(id)
    assert api.run(id)["status"] == "completed"


def test_a_quiet_stream_is_kept_alive_and_leaving_it_changes_nothing(api):
    id = api.start("nodes: {a: {use: wait, with: {event: go}}}")
    last = api.paused(id)["lastSeq"]
    with api.stream("GET", f"/runs/{id}/stream?afterSeq={last}") as response:
        assert next(frames(response)) == {"": "keepalive"}

    assert api.run(id)["status"] == "paused"
    api.command(id, "event", name="go")
    assert api.ended(id)["status"] == "completed"


def test_events_are_paged(api):
    id = api.finish(SLOW)["id"]

    page = api.json(f"/runs/{id}/events", afterSeq=2, limit=3)

    assert ([event["seq"] for event in page["events"]], page["lastSeq"]) == ([3, 4, 5], 5)
    assert api.json(f"/runs/{id}/events", afterSeq=99) == {"events": [], "lastSeq": 8}


def test_the_python_client(api, unique):
    with Client(api.url, api.key) as client:
        assert client.push(SLOW, unique).version == 1
        run = client.start(unique)

        assert [event.model_dump() for event in client.stream(run.id)] == api.events(run.id)
        assert client.wait(run.id).status == "completed"
