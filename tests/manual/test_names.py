"""The pages' lists of names are whole, and no page names what the code does not have."""

import dataclasses
import re
from typing import get_args

import pytest

from stockpot import Context, events
from stockpot.agents.events import AgentEventType, FailureKind, TurnStatus
from stockpot.api import CommandState
from stockpot.engine.state import WaitKind
from stockpot.language import cron, starts
from stockpot.language.controls import Operator
from stockpot.language.expressions.filters import TESTS
from stockpot.process.settings import Settings
from stockpot.testing import Result
from tests.manual.pages import MANUAL, page, spans
from tests.support.recipes import CATALOGUE, ROOT

SOURCES = ("stockpot", "workflows", "activities", "gateway", "runner", "cli")
OTHER_SPELLINGS = {"equalto", "greaterthan", "lessthan"}


def choices(model, field):
    return get_args(model.model_fields[field].annotation)


def settings_of(use):
    return CATALOGUE[use].settings["properties"]


@pytest.mark.parametrize(
    ("name", "sentence", "names"),
    [
        ("api", "| `status` | %s. `paused` means", get_args(events.RunStatus)),
        ("api", "expiresAt}`; `kind` is %s |", get_args(WaitKind)),
        ("api", "(guarantees.md#recovery): %s |", get_args(events.RecoveryReason)),
        ("api", "A command is %s. An `event`", get_args(CommandState)),
        ("agents", "`commandId`, `status` (%s)", get_args(TurnStatus)),
        ("starting", "five fields, or %s.", cron._SHORTHANDS),
        ("starting", "has not ended: %s |", choices(starts.Start, "overlap")),
        ("monitoring", "| `info` | %s |", choices(Settings, "log_level")),
        ("expressions", "in `select` and its kin: %s.", {*filter(str.isalpha, TESTS)} - OTHER_SPELLINGS),
        ("components", "`message` and `level` (%s)", settings_of("notify")["level"]["enum"]),
        ("convert", "| `to` | %s |", settings_of("convert")["to"]["enum"]),
        ("testing", "Its result has %s.", {each.name for each in dataclasses.fields(Result)} - {"reached"}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_list_in_a_sentence(name, sentence, names):
    assert set(spans(page(name).says(sentence))) == set(names)


@pytest.mark.parametrize(
    ("name", "header", "column", "names"),
    [
        ("api", ("`type`", "Further fields"), 0, [*events.RUN_EVENTS, "execution-recovered"]),
        ("agents", ("`type`", "Main fields"), 0, [*get_args(AgentEventType), "execution-recovered"]),
        ("agents", ("At fault",), 1, get_args(FailureKind)),
        ("guarantees", ("`reason`",), 0, get_args(events.RecoveryReason)),
        ("components", ("`operator`",), 0, get_args(Operator)),
        ("components", ("`ctx.`",), 0, {name for name in (*vars(Context), *Context.__annotations__) if name[0] != "_"}),
        ("webhooks", ("`verify`",), 0, choices(starts.Webhook, "verify")),
    ],
)
def test_a_list_in_a_column(name, header, column, names):
    listed = [span.removeprefix("await ") for row in page(name).table(*header) for span in spans(row[column])]

    assert {re.split(r"[.(]", each)[0] for each in listed} == set(names)


def test_a_name_with_an_underscore_is_in_the_code():
    """Those are error codes, keys, filters and variables. Metrics are put together, and have a test of their own."""
    files = [ROOT / "docker-compose.yml", *ROOT.glob("examples/*/*.yaml")]
    files += [file for each in SOURCES for file in (ROOT / each).rglob("*.py")]
    known = {word for file in files for word in re.findall(r"\w+", file.read_text(encoding="utf-8"))}
    known |= {f"STOCKPOT_{name.upper()}" for name in Settings.model_fields}
    known |= {spans(cell)[0] for cell, *_ in page("monitoring").table("`stockpot_…`")}
    named = {name for each in MANUAL for name in re.findall(r"(?<=`)[a-z]+(?:_[a-z]+)+(?=`)|STOCKPOT_\w+", each.text)}

    assert len(named) > 50
    assert named - known == set()
