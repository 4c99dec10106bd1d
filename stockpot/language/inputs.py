"""A recipe's `inputs`: checking the declaration, and checking a run's input against it."""

from collections.abc import Mapping

from stockpot.errors import Invalid, Problem, StockpotError, suggest
from stockpot.language.file_inputs import as_json_schema, file_places, form_as_json_schema, is_left_empty, is_reference
from stockpot.language.plan import Program
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted, dumps, preview
from stockpot.values.schemas import mismatches


def check_declaration(report: Report, inputs: dict[str, Json]) -> None:
    for name, schema in inputs.items():
        path = ("inputs", name)
        if not isinstance(schema, dict):
            kind = schema if schema in ("file", "integer", "number", "boolean", "object", "array") else "string"
            message = f"{dotted(path)} is {preview(schema)}, but should be a schema such as {{type: {kind}}}."
            report.error(path, message + report.hint(path))
        elif isinstance(schema.get("required"), bool):
            message = f"{dotted(path)} has `required: {dumps(schema['required'])}`. Remove that: an input is required"
            report.error((*path, "required"), f"{message} unless it has a `default`, which may be null.")
        elif report.check_schema(as_json_schema(schema), path) and schema.get("default") is not None:
            at, takes_no_text = (*path, "default"), schema.get("type") in ("integer", "number", "boolean")
            for problem in _misfits(schema, schema["default"], at, bounded=True):
                report.error(at, problem.message + report.hint(at, is_mistyped=takes_no_text))


def accept_input(program: Program, given: Json, *, bounded: bool = True) -> Json:
    """The input with its defaults filled in. Raises `Invalid` with all that is wrong."""
    if program.inputs is None:
        return given
    given = {} if given is None else given
    if not isinstance(given, dict):
        message = f"input is {preview(given)}, but `{program.name}` takes an object of: {', '.join(program.inputs)}."
        raise Invalid([Problem("input", message)], code="invalid_input")
    problems = [
        Problem(f"input.{name}", f"`{program.name}` has no input `{name}`.{suggest(name, program.inputs)}")
        for name in given
        if name not in program.inputs
    ]
    for name, schema in program.inputs.items():
        if name in given:
            if not is_left_empty(schema, given[name]):
                problems += _misfits(schema, given[name], ("input", name), bounded=bounded)
        elif "default" not in schema:
            problems.append(Problem(f"input.{name}", f"`{program.name}` needs the input `{name}`: it has no default."))
    if problems:
        raise Invalid(problems, code="invalid_input")
    return with_defaults(program, given)


def with_defaults(program: Program, given: Json) -> Json:
    if program.inputs is None or not isinstance(given, dict | None):
        return given
    given = given or {}
    missing = {name: schema for name, schema in program.inputs.items() if name not in given}
    return given | {name: schema["default"] for name, schema in missing.items() if "default" in schema}


def misfits_of_decision(form: dict[str, Json], values: Json, at: Path) -> list[Problem]:
    return _no_files(form.get("properties", {}), values, at) or mismatches(form_as_json_schema(form), values, at)


def _no_files(schemas: Mapping[str, Json], values: Json, at: Path) -> list[Problem]:
    hint = "Use `stockpot run -i name=@path`, what `POST /api/v1/files` gives, or in a test case `{path: …}`."
    return [
        Problem(dotted(place), f"{dotted(place)}: {preview(value)} is not a file. {hint}")
        for place, value in file_places(schemas, values, at)
        if not is_reference(value)
    ]


def _misfits(schema: Json, value: Json, path: tuple[str, ...], *, bounded: bool) -> list[Problem]:
    try:
        no_files = _no_files({path[-1]: schema}, {path[-1]: value}, path[:-1])
        return no_files or mismatches(as_json_schema(schema), value, path, bounded=bounded)
    except StockpotError as error:
        return [Problem(dotted(path), error.message)]
