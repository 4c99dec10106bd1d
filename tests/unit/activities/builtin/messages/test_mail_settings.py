"""What `validate` and `stockpot test` make of `email` and `mailbox`."""

import pytest

from activities.builtin.messages.email import email
from activities.builtin.messages.mailbox import mailbox
from stockpot.components import component_of
from stockpot.connections.addresses import addresses_in
from stockpot.errors import BadValue
from stockpot.testing import simulate

ADA = "ada@example.com"


@pytest.mark.parametrize(
    ("text", "people"),
    [
        (f" {ADA};\n<o'b+x@Example.COM>,", [("", ADA), ("", "o'b+x@example.com")]),
        (
            f'"Soup, \\"A\\"" <{ADA}>, J. Zoë<z@straße.example>',
            [('Soup, "A"', ADA), ("J. Zoë", "z@xn--strae-oqa.example")],
        ),
        (f"{ADA} <{ADA}>", [(ADA, ADA)]),
    ],
)
def test_addresses_are_read_as_people_write_them(text, people):
    assert addresses_in(text) == people


@pytest.mark.parametrize(
    "text",
    [
        "ada",
        "ada@",
        f"{ADA} ben@example.com",
        f"Soup, Ada <{ADA}>",
        f"{ADA}\r\nBcc: b@example.com",
        f"A\nB <{ADA}>",
        "a..b@x.y",
    ],
)
def test_doubtful_address_is_refused(text):
    with pytest.raises(BadValue, match=r"not a mail address|one line"):
        addresses_in(text)


@pytest.mark.parametrize(
    ("function", "settings", "flaws"),
    [
        (email, {"to": [ADA, ..., {"name": ..., "address": ADA}], "attachments": [...], "in_reply_to": ...}, {}),
        (email, {"subject": "Soup"}, {"to": "for nobody"}),
        (email, {"to": ..., "cc": [..., "ben"], "from": [ADA, ADA]}, {"cc": "not a mail address", "from": "from one"}),
        (
            email,
            {"bcc": ADA, "attachments": "a.pdf", "in_reply_to": "a b"},
            {"attachments": "`export`", "in_reply_to": "Message-ID"},
        ),
        (mailbox, {"since": "2026-03-01T10:00:00Z", "subject": ...}, {}),
        (mailbox, {"since": "01/03/2026", "subject": "a\nb"}, {"since": "like `7d`", "subject": "one line"}),
    ],
)
def test_validate_finds_mistakes_in_what_is_written_out(function, settings, flaws):
    found = dict(component_of(function).spec.check(settings))

    assert found.keys() == flaws.keys()
    assert all(words in found[key] for key, words in flaws.items())


@pytest.mark.parametrize("use", ["email", "mailbox"])
def test_simulated_run_reaches_no_server_even_if_told_to(use):
    recipe = {"nodes": {"post": {"use": use, "with": {"connection": "post", "to": ADA}}}}

    assert simulate(recipe, mocks={"post": {"real": True}}).error.code == "not_mocked"
