import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.api import keyless
from tests.support.deployment import Deployment

# Each route that needs no key leads somewhere in it, so that the fuzzers get past the door.
OPEN = """
start: [{webhook: {verify: none, methods: [GET, POST, PUT]}}, {form: {}}]
inputs:
  n: {type: integer, default: 1}
  text: {type: string, default: ""}
  file: {type: file, default: null}
nodes:
  job:
    use: echo
    with: {value: {hook: "{{ node.callback_url }}", link: "{{ links.review }}"}}
    pending: {done: "body.state | lower == 'a word that no fuzzer finds' or body.n > 1e308"}
  review: {use: approval, with: {form: {type: object, required: [n], properties: {n: {const: 48213}}}}}
"""
LABELS = ["", "application/json", "text/xml", "application/xml", "application/x-www-form-urlencoded", "text/plain"]
LABELS += ["multipart/form-data; boundary=b", "text/plain; charset=utf-16", "application/json; charset=nonsense"]
PIECES = [b'{"state":', b'{"n":', b"}", b"[", b"]", b'"', b"\\u0000", b"\\ud83d", b"1e999", b"null", b"\0", b"\xff"]
PIECES += [b"<state>", b"</state>", b"state=", b"&", b"%00", b"%FF", b"?", b"token=", b"***sealed-", b"\r\n--b--\r\n"]
PIECES += [b'--b\r\nContent-Disposition: form-data; name="state"; filename="\0"\r\n\r\n']
CONTENTS = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=8).map(b"".join)


def opened(api, name):
    """A run of it that waits, with its callback URL and its link."""
    api.push(name, OPEN)
    id = api.paused(api.start(name), waits=2)["id"]
    sent = api.node(id, "job")["settings"]["value"]
    return id, sent["hook"], sent["link"]


def test_no_callback_is_a_server_error_or_harms_the_run(restless_stack, unique):
    api = restless_stack.api
    id, hook, _ = opened(api, unique)

    @settings(max_examples=settings.default.max_examples // 2)
    @given(st.sampled_from(["GET", "POST", "PUT"]), st.sampled_from(LABELS), CONTENTS, CONTENTS, st.booleans())
    def send(method, label, query, content, is_packed):
        headers = {"content-type": label} | ({"content-encoding": "gzip"} if is_packed else {})
        url = f"{hook}&{quote(query, safe='&=%?')}"

        assert keyless.request(method, url, content=content, headers=headers).status_code in (200, 413, 415, 422)

    send()

    api.call_back(api.node(id, "job")["taskId"], result=1)
    api.until(id, lambda run: run["nodes"]["job"]["status"] == "completed")


def test_schemathesis_gets_no_server_error(postgres, tmp_path):
    """By then there is no worker and no agent backend, so nothing that it makes up is ever run or connected to."""
    (tmp_path / "backends.yaml").write_text("backends: {}")
    with Deployment(
        tmp_path, forks=True, database_url=postgres.new_database(), backends=tmp_path / "backends.yaml"
    ) as stack:
        _, hook, link = opened(stack.api, "open")
        stack.kill(stack.worker)
        stack.api.push("a", "nodes: {a: {use: set, with: {value: 1}}}")
        fixed = f'"path.id" = "{stack.api.start("a")}"\n"query.wait" = "0"'
        doors = {"path.tenant": "default", "path.recipe": "open", "path.token": link.rpartition("/")[2]}
        doors["query.token"] = hook.partition("=")[2]
        fixed += "".join(f'\n"{name}" = "{value}"' for name, value in doors.items())
        (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{fixed}\n")
        options = [
            "--checks",
            "not_a_server_error",
            "--seed",
            "1",
            "--max-examples",
            "10",
            "--phases",
            "fuzzing",
        ]
        options += ["--exclude-path-regex", "/stream$", "--header", f"Authorization: Bearer {stack.api.key}"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{stack.url}/openapi.json", *options]

        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

        assert done.returncode == 0, done.stdout[-6_000:] + stack.logs()[-6_000:]
        assert len(stack.api.json("/runs", recipe="open")["runs"]) > 2, "no webhook or form started a run"
