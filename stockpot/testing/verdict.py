"""Compares what a case expects with what happened."""

from collections.abc import Iterator

from stockpot.language import paths
from stockpot.testing.cases import Expect
from stockpot.testing.player import Result
from stockpot.values import Json, Path, dotted, is_number, preview
from stockpot.values.durations import format_duration


def disappointments(expect: Expect, result: Result) -> Iterator[str]:
    error = result.error.as_data() if result.error else {}
    if result.status != expect.status:
        why = f" At `{error['node']}`: {error['message']}" if error else ""
        yield f"status is {result.status}, not {expect.status}.{why}"
        return
    for key in ("output", "state", "tenant_state"):
        if key in expect.model_fields_set:
            yield from _differences((key,), getattr(expect, key), getattr(result, key))
    for key, wanted in expect.error.items():
        if not (key == "message" and (wanted or "") in error.get(key, "")):
            yield from _differences(("error", key), wanted, error.get(key))
    if "cleanup_errors" in expect.model_fields_set:
        yield from _differences(
            ("cleanup_errors",), expect.cleanup_errors, [each.node for each in result.cleanup_errors]
        )
    for path, status in expect.nodes.items():
        found = {record.status for each, record in result.nodes.items() if path in (each, paths.without_indexes(each))}
        if (found or {"pending"}) != {status}:
            yield f"nodes.{path} is {' and '.join(sorted(found)) or 'pending'}, not {status}."
    for path, output in expect.outputs.items():
        if path in result.nodes and result.nodes[path].status == "completed":
            yield from _differences(("outputs", path), output, result.nodes[path].output)
        else:
            yield f"outputs.{path}: no node of that very path completed."
    for path, wanted_calls in expect.calls.items():
        made = [
            call
            for each, calls in result.calls.items()
            if path in (each, paths.without_indexes(each))
            for call in calls
        ]
        if len(made) != len(wanted_calls):
            yield f"calls.{path}: it was called {len(made)} times, not {len(wanted_calls)}."
        for index, (keys, call) in enumerate(zip(wanted_calls, made, strict=False)):
            yield from _differences(("calls", path, index), keys, {key: call[key] for key in keys if key in call})
    if "reply" in expect.model_fields_set:
        yield from _of_the_reply(expect.reply, result.reply)
    if expect.elapsed is not None and abs(result.elapsed - expect.elapsed) > 0.001:
        yield f"elapsed is {format_duration(result.elapsed)}, not {format_duration(expect.elapsed)}."


def _of_the_reply(wanted: Json, found: Json) -> Iterator[str]:
    if wanted is not None and found is not None:
        found = {key: found[key] for key in wanted}
        if isinstance(names := wanted.get("headers"), dict):
            found["headers"] = {name: found["headers"].get(name.lower()) for name in names}
    return _differences(("reply",), wanted, found)


def _differences(path: Path, wanted: Json, found: Json) -> Iterator[str]:
    """Each as deep down as it can be placed."""
    if isinstance(wanted, dict) and isinstance(found, dict):
        yield from (f"{dotted((*path, key))} is missing." for key in wanted if key not in found)
        for key, value in found.items():
            yield from (
                _differences((*path, key), wanted[key], value)
                if key in wanted
                else [f"{dotted((*path, key))} is {preview(value)}, and was not expected."]
            )
    elif isinstance(wanted, list) and isinstance(found, list) and len(wanted) == len(found):
        for index, pair in enumerate(zip(wanted, found, strict=True)):
            yield from _differences((*path, index), *pair)
    elif wanted != found or is_number(wanted) != is_number(found):
        yield f"{dotted(path)} is {preview(found)}, not {preview(wanted)}."
