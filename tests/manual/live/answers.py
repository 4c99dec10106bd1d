"""Holds a reply against what a page says of it."""

import json
import re


def assert_answer(response, stated):
    """`stated` is a status, and then perhaps in backticks the whole body, its `status`, or an error's `code`."""
    status, named = re.fullmatch(r"(\d{3})(?:,? `(.+?)`.*)?", stated).groups()
    body = response.json()

    assert response.status_code == int(status), body
    if named and named.startswith("{"):
        assert body == json.loads(named)
    elif named:
        assert body["code" if response.is_error else "status"] == named
