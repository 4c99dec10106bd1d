"""The tables of keys and settings have what the models have, with the same defaults."""

import re

import pytest

from activities.builtin.web.parts.paging import Paginate
from gateway.routers.commands import _PAYLOADS
from stockpot.agents.profiles import Provider, Timing
from stockpot.agents.spec import AgentSpec, ExecutionPolicy
from stockpot.language.controls import CONTROLS
from stockpot.language.recipe import NodeDefinition, Pending, Recipe, Retry, TriggerDefinition
from stockpot.process.settings import Settings
from stockpot.testing.cases import Case, Expect, Mock
from tests.manual.pages import page, spans, value, words
from tests.support.recipes import CATALOGUE


def defaults_of(model):
    """By the key as it is written. A key with no default has None."""
    return {
        field.alias or name: None if field.is_required() else field.default
        for name, field in model.model_fields.items()
    }


def keys_in(rows):
    return [span.partition(":")[0] for cell, *_ in rows for span in spans(cell)]


def test_the_settings():
    rows = page("operating").table("`STOCKPOT_…`") + page("monitoring").table("Setting")
    stated = {key.removeprefix("STOCKPOT_").lower(): row[1] for row in rows for key in keys_in([row])}
    stated["shutdown_grace"] = page("deploying").says("`STOCKPOT_SHUTDOWN_GRACE`: %s by default")
    stated[page("deploying").says("every gateway and worker the same `STOCKPOT_%s`").lower()] = ""
    defaults = Settings.model_construct().model_dump(mode="json")

    assert stated.keys() - {"--metrics-port", "otel_exporter_otlp_endpoint"} == defaults.keys()
    for name, default in defaults.items():
        if default:
            assert value(stated[name].partition(";")[0]) == default, name
        else:
            assert not re.fullmatch(r"`.*`|\d.*", stated[name]), name


@pytest.mark.parametrize(
    ("name", "header", "model", "elsewhere"),
    [
        ("recipes", ("Key", "Holds"), Recipe, ()),
        ("recipes", ("Key", "Default"), NodeDefinition, ()),
        ("composing", ("Key", "Meaning"), TriggerDefinition, ()),
        ("testing", ("Key of a case",), Case, ("name",)),
        ("testing", ("Mock",), Mock, ()),
        ("testing", ("In `expect`",), Expect, ()),
        ("agents", ("Field",), AgentSpec, ()),
    ],
)
def test_a_table_has_every_key(name, header, model, elsewhere):
    assert {*keys_in(page(name).table(*header)), *elsewhere} == defaults_of(model).keys()


@pytest.mark.parametrize(
    ("section", "model", "elsewhere"),
    [("Policy", ExecutionPolicy, ()), ("Providers", Provider, ("kind",)), ("Runners", Timing, ())],
)
def test_the_keys_and_defaults_of_agents(section, model, elsewhere):
    rows, defaults = page("agents").section(section).table(), defaults_of(model)

    assert {*keys_in(rows), *elsewhere} == defaults.keys()
    for key, default, _ in rows:
        if written := re.match(r"`.*?`|\d.*", default):
            assert value(written[0]) == defaults[spans(key)[0]], key


def test_the_defaults_of_pending():
    rows = page("waiting").table("In `pending`")

    assert {spans(key)[0]: value(default) if default else None for key, default, _ in rows} == defaults_of(Pending)


def test_the_keys_and_defaults_of_retry():
    rows = page("failures").section("retry").table()

    assert {spans(key)[0]: value(default) if default else None for key, default, _ in rows} == defaults_of(Retry)


def test_the_keys_and_defaults_of_paginate():
    stated = {spans(key)[0]: default for key, default, _ in page("http").section("Pages").table("Key")}
    defaults = defaults_of(Paginate)

    assert stated.keys() == defaults.keys()
    assert (value(stated["items"]), value(stated["max"])) == (defaults["items"], defaults["max"])


def controls():
    return {spans(use)[0]: rest for use, *rest in page("components").table("`use`")}


def test_every_component_is_listed():
    headings = re.findall(r"^### (.+)", page("components").text, re.MULTILINE)

    assert controls().keys() == CONTROLS.keys()
    assert {name for each in headings for name in each.split(" and ")} - {"parse"} == CATALOGUE.keys() - {"work"}


@pytest.mark.parametrize("use", CONTROLS)
def test_a_controls_settings_defaults_and_slots(use):
    settings, _, slots = controls()[use]
    stated, defaults = dict(re.findall(r"`(\w+)`(?: \((.+?)\))?", settings)), defaults_of(CONTROLS[use])

    assert stated.keys() == defaults.keys()
    for key, default in stated.items():
        if default:
            assert value(default.replace("`data`", "none")) == defaults[key], key
    assert tuple(spans(slots.partition(";")[0])) == CONTROLS[use].slots


@pytest.mark.parametrize(
    ("name", "use"),
    [(each, each) for each in ("http", "convert", "code", "sql", "shell")]
    + [("mail", "mailbox"), ("mcp-client", "mcp")],
)
def test_an_activitys_settings_and_defaults(name, use):
    part = page(name) if name.startswith(use) else page(name).section(use)
    cells = " ".join(cell for cell, _ in part.table("Setting"))
    stated, settings = dict(re.findall(r"`(\w+)`(?: \((.+?)\))?", cells)), CATALOGUE[use].settings["properties"]

    assert stated.keys() == settings.keys()
    for key, default in stated.items():
        if default not in ("", "`data`"):
            assert settings[key]["default"] == (default.strip("`") if "`" in default else value(default)), key


@pytest.mark.parametrize(("name", "kind"), [("api", "recipe"), ("agents", "agent")])
def test_commands_and_their_payloads(name, kind):
    rows = page(name).section("Commands").table("`type`", "`payload`")

    assert {type: words(payload) for types, payload, _ in rows for type in spans(types)} == {
        type: set(defaults_of(model)) for type, model in _PAYLOADS[kind].items()
    }
