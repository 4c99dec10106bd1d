"""Files that come within a call's arguments, since an MCP client has no other way to upload one."""

import base64
from collections.abc import AsyncIterator
from typing import Literal

from pydantic import ValidationError

from gateway.bodies import Body
from gateway.uploads import Uploads
from stockpot.errors import Invalid, Problem
from stockpot.language.file_inputs import file_places, is_reference
from stockpot.values import Json, Path, dotted, preview
from stockpot.values.validation import explain, keys_of

MOST_FILES = 100


class _File(Body):
    name: str
    content: str
    encoding: Literal["text", "base64"] = "text"
    content_type: str | None = None


async def stored_in(uploads: Uploads, schemas: dict[str, Json] | None, input: Json) -> Json:
    """The input with a reference in place of each."""
    given = [(at, value) for at, value in file_places(schemas or {}, input, ("input",)) if not is_reference(value)]
    if len(given) > MOST_FILES:
        raise _refusal(("input",), f"input has {len(given):,} files, and the limit is {MOST_FILES}. Send an archive.")
    if given:
        input = {name: list(value) if isinstance(value, list) else value for name, value in input.items()}
    for at, value in given:
        file = _read(at, value)
        holder = input if len(at) == 2 else input[at[1]]
        holder[at[-1]] = await uploads.save(file.name, file.content_type, _content(at, file))
    return input


def _read(at: Path, value: Json) -> _File:
    try:
        return _File.model_validate(value)
    except ValidationError as invalid:
        reason = explain(invalid.errors()[0], at, keys_of(_File))
        raise _refusal(at, f"{reason} Give a file as `{{name, content}}`.") from None


def _content(at: Path, file: _File) -> AsyncIterator[bytes]:
    try:
        is_text = file.encoding == "text"
        content = file.content.encode() if is_text else base64.b64decode("".join(file.content.split()), validate=True)
    except ValueError:
        message = f"{dotted(at)}.content is {preview(file.content)}, which is not base64. For text, remove `encoding`."
        raise _refusal(at, message) from None

    async def whole() -> AsyncIterator[bytes]:
        yield content

    return whole()


def _refusal(at: Path, message: str) -> Invalid:
    return Invalid([Problem(dotted(at), message)], code="invalid_input")
