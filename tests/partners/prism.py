"""Has Prism check a request for each operation of the public documents: python -m tests.partners.prism NPM_PREFIX"""

import asyncio
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from stockpot import ComponentError
from stockpot.egress.client import Egress, Policy
from stockpot.openapi.parsing import parse
from stockpot.openapi.reading import read_connector
from stockpot.openapi.requests import http_settings
from tests.partners.samples import Samples
from tests.support.openapi import Caller
from tests.support.recipes import ROOT
from tests.support.waiting import eventually

DOCUMENTS = ROOT.parent / "shared" / "data" / "openapi"
FAULTS = {
    "Prism splits a path's commas twice": (
        *("paths_standard", "paths_matrix_nonExploded", "paths_label_nonExploded"),
        *("paths_simple_nonExploded", "paths_simple_exploded"),
    ),
    "Prism has these styles only for lists": (
        *("query_spaceDelimited_nonExploded", "query_pipeDelimited_nonExploded"),
        *("formData_spaceDelimited_nonExploded", "form_data_pipeDelimited_nonExploded"),
    ),
    "Prism keeps only the last of a repeated field": (
        "formData_standard",
        "CreateChallenge",
        "CreateWebhook",
        "UpdateWebhook",
    ),
    "Prism refuses the style's own comma": ("formData_form_nonExploded",),
    "the document wants both Basic and Bearer in one header": ("post_anything_and",),
}
EXPLAINED = {id: fault for fault, ids in FAULTS.items() for id in ids}

_ANY_ANSWER = {"response": "full", "ok": ["2xx", "3xx", "4xx", "5xx"]}


class Prism:
    """It is started again whenever a request has brought it down."""

    def __init__(self, prefix, document, caller):
        script = prefix / "node_modules/@stoplight/prism-cli/dist/index.js"
        self._command = [prefix / "bin/node", script, "mock", "--host", "127.0.0.1", "--port", "0", document]
        self._caller = caller

    def __enter__(self):
        self._log = tempfile.NamedTemporaryFile("w")
        # In a group of its own, since `node` is only a script that starts the real one.
        self._process = subprocess.Popen(self._command, stdout=self._log, stderr=self._log, process_group=0)
        self.url = eventually(self._address)[1]
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._log.close()

    def _said(self):
        return Path(self._log.name).read_text()

    def _address(self):
        assert self._process.poll() is None, self._said()
        return re.search(r"listening on (http://127\.0\.0\.1:\d+)", self._said())

    async def objections(self, request):
        """A bad request gets the document's own error response where there is one, so the header is what tells."""
        try:
            reply = await self._caller.send(request | _ANY_ANSWER)
        except ComponentError:
            eventually(lambda: self._process.poll() is not None)
            reason = re.findall(r"^\w*Error.*\n.*", self._said(), re.MULTILINE)[-1]
            self.__exit__()
            self.__enter__()
            return [f"Prism crashed: {' '.join(reason.split())}"]
        error = reply["body"] if isinstance(reply["body"], dict) else {}
        if "stoplight.io/prism/errors" in str(error.get("type")):
            if error["type"].endswith("NO_RESPONSE_RESPONSE_DEFINED"):  # it looks for one only after a good request
                return []
            return [each["message"] for each in error.get("validation", [])] or [error["title"]]
        return re.findall(r'"location":\["request".*?"message":"(.*?)"\}', reply["headers"].get("sl-violations", ""))


def request_of(operation, server, samples, without=None):
    operation = operation.model_copy(update={"server": server})
    settings = samples.settings(operation)
    if without:
        del settings[without]
        kept = {setting: each for setting, each in operation.parameters.items() if setting != without}
        operation = operation.model_copy(update={"parameters": kept, "needs_body": False})
    request = http_settings(operation, settings)
    for location, name, value in samples.credentials(operation):
        if location == "query":
            request.setdefault("query", {})[name] = value
        else:
            request["headers"] |= {name: value} if location == "header" else {"Cookie": f"{name}={value}"}
    return request


def something_required(operation):
    required = [key for key, each in operation.parameters.items() if each.required and each.location != "path"]
    return next(iter(required), "body" if operation.needs_body else None)


async def check(caller, prefix, file):
    content = file.read_bytes()
    samples = Samples(parse(content)[0], caller.files.add("soup.bin", b"soup"))
    tally, notes = Counter(), []
    with Prism(prefix, file, caller) as prism:
        for spec in read_connector("api", content).components:
            id, operation = spec.name.removeprefix("api."), spec.operation
            found = await prism.objections(request_of(operation, prism.url, samples))
            tally.update(operations=1, passed=not found, unexplained=bool(found) and id not in EXPLAINED)
            if found:
                notes.append(f"{id}: {'; '.join(dict.fromkeys(found))} ({EXPLAINED.get(id, 'UNEXPLAINED')})")
            elif left_out := something_required(operation):
                is_refused = bool(await prism.objections(request_of(operation, prism.url, samples, left_out)))
                tally.update(wrong=1, refused=is_refused)
                notes += [f"{id}: taken without `{left_out}` too"] * (not is_refused)
    print(summary(file.name, tally), *notes, sep="\n  ", flush=True)
    return tally


def summary(name, tally):
    passed, refused = f"{tally['passed']} of {tally['operations']}", f"{tally['refused']} of {tally['wrong']}"
    return f"{name}: {passed} pass; {refused} wrong requests are refused"


async def main(prefix):
    files = sorted([*DOCUMENTS.glob("*.json"), *DOCUMENTS.glob("*.yaml")])
    if not files:
        sys.exit(f"There are no OpenAPI documents in {DOCUMENTS}. docs/openapi.md says which to put there.")
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        tally = sum([await check(Caller(egress.sender), prefix, file) for file in files], Counter())
    print(summary("In all", tally))
    return tally["refused"] > 0 and not tally["unexplained"]


if __name__ == "__main__":
    sys.exit(not asyncio.run(main(Path(sys.argv[1]).resolve())))
