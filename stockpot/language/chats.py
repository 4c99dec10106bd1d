"""A `chat` start."""

from stockpot.language.file_inputs import as_json_schema
from stockpot.language.forms import Form
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted, preview
from stockpot.values.schemas import mismatches

MESSAGE, SESSION = "message", "sessionId"
_SESSION_SAMPLE = "0123456789abcdef" * 2


class Chat(Form):
    """It is guarded as a form is."""


def chat_input(inputs: dict[str, Json] | None, message: str, session_id: str) -> dict[str, Json]:
    """A recipe that remembers nothing need not declare the session."""
    return {MESSAGE: message} | ({SESSION: session_id} if inputs is None or SESSION in inputs else {})


def check_chat(report: Report, inputs: dict[str, Json] | None, path: Path) -> None:
    if inputs is None:
        return
    gives = f"{dotted(path)} is a chat, which gives the texts `{MESSAGE}` and `{SESSION}`"
    if MESSAGE not in inputs:
        report.error(path, f"{gives}, but `inputs` has no `{MESSAGE}`. Add `{MESSAGE}: {{type: string}}`.")
    for name, schema in inputs.items():
        at, kind = ("inputs", name), schema.get("type", "string")
        if name not in (MESSAGE, SESSION):
            if "default" not in schema:
                report.error(at, f"{gives}, and not `{name}`. Give that a `default`, or remove it.", at_key=True)
        elif "string" not in (kind if isinstance(kind, list) else [kind]):
            report.error((*at, "type"), f"{gives}, but {dotted(at)} has the type {preview(kind)}. Make it `string`.")
        elif name == SESSION and (misfits := mismatches(as_json_schema(schema), _SESSION_SAMPLE, at)):
            report.error(at, f"{gives}, but an id would be refused: {misfits[0].message} Write `{{type: string}}`.")
