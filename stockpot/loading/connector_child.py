"""The process that reads a connector's document for a gateway. `connector_reading.py` starts it.

In come a line of JSON and the document. Out go a line of JSON and then a line for each operation.
"""

import hashlib
import json
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

from stockpot.errors import Invalid, Problem, StockpotError
from stockpot.language.catalogue import ComponentSpec
from stockpot.loading.connector_reading import OUT_OF_MEMORY
from stockpot.openapi.reading import read_connector
from stockpot.values import Json, clip, dumps, limits

_NICENESS = 5


def main() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    os.nice(_NICENESS)
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_CPU, request["seconds"])
    _limit(resource.RLIMIT_DATA, request["memory"])
    try:
        sys.stdout.buffer.writelines(digested(request["name"], sys.stdin.buffer.read(), request["url"]))
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    sys.stdout.flush()
    os._exit(0)  # freeing a large document object by object takes a while


def _limit(kind: int, most: int) -> None:
    with suppress(ValueError, OSError):  # it is lower already, or the system has no such limit
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def digested(name: str, document: bytes, url: str | None) -> Iterator[bytes]:
    try:
        head, specs = _read(name, document, url)
    except StockpotError as error:
        problems = error.problems if isinstance(error, Invalid) else [Problem("", error.message)]
        head, specs = {"problems": [asdict(each) for each in problems]}, []
    return (line + b"\n" for line in (dumps(head).encode(), *specs))


def _read(name: str, document: bytes, url: str | None) -> tuple[Json, list[bytes]]:
    connector = read_connector(name, document, url)
    specs, size, digest = [], 0, hashlib.sha256()
    for component in connector.components:
        specs.append(spec := component.model_dump_json().encode())
        digest.update(spec)
        if (size := size + len(spec)) > limits.CONNECTOR_SPEC_BYTES:
            most = limits.CONNECTOR_SPEC_BYTES // limits.MIB
            message = f"With their schemas written out, the operations take over {most} MiB. Split the document."
            raise Invalid([Problem("", message)])
    about = {
        "title": connector.title,
        "version": connector.version,
        "server": connector.server,
        "operations": [_glance(component) for component in connector.components],
    }
    return {"about": about, "digest": digest.hexdigest()[:32], "warnings": list(map(asdict, connector.warnings))}, specs


def _glance(spec: ComponentSpec) -> Json:
    assert spec.operation
    summary = clip(spec.description.partition("\n")[0], 200)
    return {"name": spec.name, "method": spec.operation.method, "path": spec.operation.path, "summary": summary}


if __name__ == "__main__":
    main()
