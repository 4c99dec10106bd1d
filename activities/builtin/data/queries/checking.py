"""What `validate` can tell of a query with no database."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from activities.builtin.data.queries.wording import (
    VALUE,
    Dialect,
    skeleton_of,
    statements_of,
    tokens_by_statement,
    words_of,
)
from stockpot.errors import BadValue
from stockpot.language.bound import Parts

_BEFORE_A_NAME = ("from", "join", "into", "update", "table", "as", ".")
_BEFORE_A_VALUE_WITH_FROM = ("distinct", "extract", "substring", "trim", "overlay")
_AFTER_A_SORT_KEY = ("", ",", ")", "asc", "desc", "limit", "nulls", "having", "order", VALUE)
_QUERIES = ("select", "with", "values", "table", "from", "show", "(")
_LONGEST = 20_000  # an odd query takes time by the square of its length, and this is not in a child process
_FIX = "For a name, write `{{ … | identifier }}`."


def mistakes_in(parts: Parts, *dialects: Dialect) -> list[str]:
    """Only if it has one in each of the dialects."""
    if sum(len(part) for part in parts) > _LONGEST:
        return []
    found = [list(_mistakes(parts, dialect)) for dialect in dialects]
    return found[0] if all(found) else []


def gives_rows(parts: Parts) -> bool:
    """As far as its words tell, for when there is no item to run it for."""
    text = "".join(part for part in parts if isinstance(part, str))
    with suppress(BadValue):
        for words in map(words_of, tokens_by_statement(text[:_LONGEST], "postgresql")[-1:]):
            is_query = words[0] in _QUERIES and not (words[0] == "with" and {*words} & {"insert", "update", "delete"})
            return is_query or "returning" in words
    return text.lstrip().lower().startswith(_QUERIES)


def _mistakes(parts: Parts, dialect: Dialect) -> Iterator[str]:
    try:
        statements_of(skeleton := skeleton_of(parts), dialect)
    except BadValue as error:
        yield error.message
        return
    for before, part in pairwise(parts):
        is_joined = isinstance(part, dict) and part.get("filter") == "join"
        if is_joined and isinstance(before, str) and re.search(r"(?i)\bin\s*\(\s*'?$", before):
            yield "`join` makes one text of the list, which `in` takes as its only member. Insert the list itself."
    for words in map(words_of, tokens_by_statement(skeleton, dialect)):
        if words[0] == VALUE:
            yield "A `{{ … }}` is a bound value, so it cannot be a statement. Write the statement out."
        for at in (at for at, word in enumerate(words) if word == VALUE and at):
            before, after = words[at - 1], "".join(words[at + 1 : at + 2])
            takes_a_value = before == "from" and any(each in _BEFORE_A_VALUE_WITH_FROM for each in words[:at][-6:])
            if before in _BEFORE_A_NAME and not takes_a_value:
                yield f"The `{{{{ … }}}}` after `{before}` is a bound value, where a name belongs. {_FIX}"
            elif before == "by" and after in _AFTER_A_SORT_KEY:
                yield f"The `{{{{ … }}}}` after `{words[at - 2]} by` is a bound value, the same for all rows. {_FIX}"
