"""An expression has only the reference to a file, which must not pass for its content."""

from stockpot.errors import ExpressionError
from stockpot.values import Json, is_file, preview


def refuse_file(value: Json) -> None:
    if is_file(value):
        raise file_as_text(value)


def file_as_text(file: Json) -> ExpressionError:
    return ExpressionError(
        f"The file {preview(file['name'])} is used as text, but an expression cannot read its content. Get that from "
        "`convert` with `to: text` or `to: base64`, or send the file in the `body` or `multipart` of `http`. "
        "For its name write `.name`, and for its reference `| tojson`."
    )
