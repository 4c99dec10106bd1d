"""forms.md has the fields and the limits that the pages have."""

from gateway.multipart import MOST_PARTS
from gateway.public import filling, posts, routes
from gateway.routers.approvals import PATIENCE
from stockpot.language.document import load
from stockpot.language.fields import Field
from stockpot.values.limits import MIB
from tests.manual.pages import page, spans

FORMS = page("forms")


def test_the_field_of_each_input():
    kinds = [[Field("a", load(each).value, True).kind for each in spans(cell)] for cell, _ in FORMS.table("Input")]

    assert [" ".join(row) for row in kinds] == [
        *("text", "long long", "email url date", "integer number", "checkbox", "choice choice"),
        *("choices", "lines", "file files", "json", "any"),
    ]


def test_the_limits():
    rates = (routes.POSTS_OF_A_SENDER, routes.POSTS_OF_A_FORM, routes.REQUESTS_OF_AN_ADDRESS)
    sizes = [f"{size // MIB} MiB" for size in (posts.BODY_BYTES, posts.TEXT_BYTES)]
    counts = [f"{count:,}" for count in (MOST_PARTS, filling.MOST_LINES)]

    assert [row[1] for row in FORMS.table("What")] == [*sizes, *counts, *(f"{n} a second" for n in rates)]
    assert FORMS.says("waits up to %s s for it") == str(PATIENCE)
