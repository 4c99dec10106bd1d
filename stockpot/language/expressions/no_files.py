"""An expression has only the reference to a file, which must not pass for its content."""

from stockpot.errors import ExpressionError
from stockpot.values import Json, is_file, preview


def file_in(value: Json) -> Json:
    """The value if it is a file, or the first of a list of files."""
    first = value[0] if isinstance(value, list) and value else value
    return first if is_file(first) else None


def refuse_file(value: Json) -> None:
    if file := file_in(value):
        raise file_as_text(file)


def file_as_text(file: Json) -> ExpressionError:
    return ExpressionError(
        f"The file {preview(file['name'])} is used as text, but an expression cannot read its content. Get that from "
        "`convert` with `to: text` or `to: base64`, or send the file in the `body` or `multipart` of `http`. "
        "For its name write `.name`, and for its reference `| tojson`."
    )
