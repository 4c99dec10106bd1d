"""The keys of recipes and the settings of components as Markdown, made from the models that check them."""

from collections.abc import Iterator

from stockpot.language.catalogue import Catalogue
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
    for key, each in schema.get("properties", {}).items():
        default = each.get("default")
        shown = "" if default is None or isinstance(default, dict) else f"`{dumps(default)}`"
        yield f"| `{key}` | {_type(each)} | {'required' if key in schema.get('required', ()) else shown} |"


def _type(schema: Json) -> str:
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(_type(each) for each in schema["anyOf"] if each.get("type") != "null"))
    kind = "object" if "$ref" in schema else schema.get("type", "any")
    return kind if isinstance(kind, str) else " or ".join(kind)
