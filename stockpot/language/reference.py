"""The keys of recipes and the settings of components as Markdown, made from the models that check them."""

from collections.abc import Iterator

from stockpot.language.catalogue import Catalogue, outline_in
from stockpot.language.chats import Chat
from stockpot.language.controls import control_specs
from stockpot.language.forms import Form
from stockpot.language.recipe import (
    NodeDefinition,
    Parse,
    Pending,
    Recipe,
    Retry,
    Throttle,
    TriggerDefinition,
    Undo,
    Written,
)
from stockpot.language.starts import Concurrency, RunEnd, Start
from stockpot.language.webhooks import Webhook
from stockpot.values import Json, dumps

_PARTS: dict[str, type[Written]] = {
    "A recipe": Recipe,
    "A node": NodeDefinition,
    "`retry`": Retry,
    "`pending`": Pending,
    "`parse`": Parse,
    "`throttle`": Throttle,
    "`undo`": Undo,
    "A trigger": TriggerDefinition,
    "A start": Start,
    "A start's `webhook`": Webhook,
    "A start's `form`": Form,
    "A start's `chat`": Chat,
    "A start's `run`": RunEnd,
    "`concurrency`": Concurrency,
}


def reference_page(catalogue: Catalogue) -> str:
    lines = [
        "# Reference",
        "",
        "Made by `stockpot components --markdown`. Durations are in seconds, or text such as `1h30m`.",
        "",
        "## Keys",
    ]
    for title, model in _PARTS.items():
        lines += ["", f"### {title}", "", *_table(model.model_json_schema())]
    lines += ["", "## Components"]
    for spec in sorted([*control_specs(), *catalogue.values()], key=lambda spec: spec.name):
        slots = ", ".join(f"`{slot}`" for slot in spec.slots)
        lines += ["", f"### `{spec.name}`", "", spec.description, "", *_table(spec.settings), "", f"Slots: {slots}."]
    return "\n".join(lines) + "\n"


def _table(schema: Json) -> Iterator[str]:
    yield from ("| Key | Type | Default |", "| --- | --- | --- |")
    yield from (f"| `{key}` | {kind} | {default} |" for key, kind, default, _ in keys_in(schema))


def keys_in(schema: Json) -> Iterator[tuple[str, str, str, str]]:
    """The name, type, default and description of each. An operation's `body` is followed by its fields."""
    for key, each in schema.get("properties", {}).items():
        default, outline = each.get("default"), outline_in(each)
        shown = "" if default is None or isinstance(default, dict) else f"`{dumps(default)}`"
        is_required = key in schema.get("required", ())
        yield key, _type(outline or each), "required" if is_required else shown, each.get("description", "")
        if outline and key == "body":
            yield from ((f"body.{row[0]}", *row[1:]) for row in keys_in(outline))


def _type(schema: Json) -> str:
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(_type(each) for each in schema["anyOf"] if each.get("type") != "null"))
    kind = "object" if "$ref" in schema else schema.get("type", "any")
    return kind if isinstance(kind, str) else " or ".join(each for each in kind if each != "null")
