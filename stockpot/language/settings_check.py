"""Checks a node's `with` against its component, as far as that can be done before the expressions have values."""

from pydantic import ValidationError

from stockpot.errors import StockpotError, suggest
from stockpot.language.catalogue import ComponentSpec, outline_in
from stockpot.language.controls import Control, Delay
from stockpot.language.expressions import templates_in
from stockpot.language.report import Report
from stockpot.values import Json, Path, as_text, dotted, loads
from stockpot.values.schemas import mismatches


def check_control(report: Report, control: type[Control], settings: dict[str, Json], path: Path) -> None:
    computed = {at[0] for at, _ in templates_in(settings)}
    for key in control.literal:
        if key in computed:
            report.error((*path, key), f"{dotted((*path, key))} is needed before the run starts. Write it out.")
    if conflict := control.conflict(settings):
        report.error(path, f"{dotted(path[:-1])} {conflict}.")
    try:
        parsed = control.model_validate(settings)
    except ValidationError as invalid:
        for error in invalid.errors():
            if error["type"] == "extra_forbidden" or not computed.intersection(error["loc"][:1]):
                report.refuse(error, control, path)
        return
    if isinstance(parsed, Delay) and parsed.warning:
        report.warn((*path, "seconds"), f"{dotted(path[:-1])}: {parsed.warning}")


def check_activity(report: Report, spec: ComponentSpec, settings: dict[str, Json], path: Path) -> None:
    for setting, message in spec.missing_extras(settings):
        at = (*path, setting) if setting and setting in settings else (*path[:-1], "use")
        report.error(at, f"{dotted(path[:-1])}: {message}")
    owner = spec.settings
    if operation := spec.operation:
        required = [key for key in owner.get("required", []) if not operation.may_be_in_body(key, settings.get("body"))]
        for key in (key for key in required if settings.get(key, ...) is None):
            report.error((*path, key), f"{dotted((*path, key))} is null, but `{spec.name}` requires it.")
        if "connection" in required and "connection" not in settings:
            reason = "the connector's document does not say where its server is. Name one, or add `servers` to that"
            report.error(path, f"{dotted(path)} needs a `connection`, since {reason}.")
        owner = owner | {"required": [key for key in required if key != "connection"]}
    _check_keys(report, spec, owner, settings, path)


def check_object(report: Report, spec: ComponentSpec, setting: str, value: dict[str, Json], path: Path) -> None:
    """The keys inside a setting whose type is a model."""
    schema = spec.settings["properties"][setting]
    for choice in schema.get("anyOf", [schema]):
        if "$ref" in choice:
            _check_keys(report, spec, spec.settings["$defs"][choice["$ref"].rpartition("/")[2]], value, path)


def _check_keys(report: Report, spec: ComponentSpec, owner: Json, settings: dict[str, Json], path: Path) -> None:
    properties = owner.get("properties", {})
    for key in owner.get("required", []):
        if key not in settings:
            report.error(path, f"{dotted(path)} needs the key `{key}`, which `{spec.name}` requires.")
    for key, value in settings.items():
        at = (*path, key)
        if key not in properties:
            if not owner.get("additionalProperties"):
                hint = _instead(spec, key, properties)
                report.error(at, f"{dotted(path)} has the unknown key `{key}`.{hint}", at_key=True)
        elif not any(templates_in(value)):
            schema = {**properties[key], "$defs": spec.settings.get("$defs", {})}
            if flaw := misfit(schema, value, at):
                report.error(at, flaw + report.hint(at) + _namesake(spec, key))


def _instead(spec: ComponentSpec, key: str, properties: dict[str, Json]) -> str:
    if spec.operation and key in (outline_in(properties.get("body")) or {}).get("properties", ()):
        return " It is a field of the request's body: put it under `body`."
    return suggest(key, properties)


def _namesake(spec: ComponentSpec, key: str) -> str:
    parameters = spec.operation.parameters if spec.operation else {}
    found = (setting for setting, each in parameters.items() if each.name == key != setting)
    return next((f" The operation's parameter `{key}` is the setting `{setting}`." for setting in found), "")


def misfit(schema: Json, value: Json, at: Path) -> str | None:
    """The component will read "3" as 3 and 3 as "3", so only a value that fits in no spelling is refused here."""
    is_optional, is_scalar = schema.get("anyOf", [])[1:] == [{"type": "null"}], not isinstance(value, dict | list)
    if value is not None and is_optional and (is_scalar or "enum" in schema["anyOf"][0]):
        schema = {**schema["anyOf"][0], "$defs": schema.get("$defs", {})}  # so that the message says what is wanted
    elif not is_scalar:
        schema = {"type": schema["type"]} if "type" in schema else {}
    spellings = [value] if value is None or isinstance(value, bool | dict | list) else [value, _respelled(value)]
    try:
        found = [mismatches(schema, spelling, at) for spelling in spellings]
    except StockpotError:
        return None
    return found[0][0].message if all(found) else None


def _respelled(value: Json) -> Json:
    try:
        return loads(value) if isinstance(value, str) else as_text(value)
    except StockpotError:
        return value
