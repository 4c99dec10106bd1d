"""What a body is, by its Content-Type or by its first character."""

import re

FORM = "application/x-www-form-urlencoded"

_OPENS_AS_JSON = re.compile(r"\s*[{\[]")


def media_type(content_type: str) -> str:
    return content_type.partition(";")[0].strip().lower()


def is_json(kind: str) -> bool:
    return kind.endswith(("/json", "+json"))


def is_xml(kind: str) -> bool:
    return kind.endswith(("/xml", "+xml"))


def opens_as_json(text: str) -> bool:
    return bool(_OPENS_AS_JSON.match(text))
