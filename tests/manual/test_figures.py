"""The limits and times that the pages state are those in the code."""

import pytest
from annotated_types import Le, MaxLen

import worker
from activities import delivering
from activities.builtin.ai import embed
from activities.builtin.ai.models import attachments, structure
from activities.builtin.ai.models.settings import ANTHROPIC_MAX_TOKENS
from activities.builtin.data import sql
from activities.builtin.data.queries import databases
from activities.builtin.scripts import code
from activities.builtin.scripts.languages import script
from gateway import rates
from gateway.routers import events
from runner import event_queue, saver
from runner.backends import process
from stockpot.agents import wire
from stockpot.agents.profiles import Profile, Timing
from stockpot.engine import batch, lots, node, state, turn
from stockpot.engine.behaviours import tasks, waits
from stockpot.language import controls, graph_compiler
from stockpot.language.recipe import Retry
from stockpot.language.starts import Concurrency
from stockpot.memory import changes
from stockpot.memory import settings as memory_settings
from stockpot.process.settings import Settings
from stockpot.secrets import derivations, scrubbing, vault
from stockpot.store import mail, presence, probe, progress, recoveries
from stockpot.store.agents import schedule
from stockpot.store.memory import entries, items
from stockpot.store.waits import UNCLAIMED_LIFETIME
from stockpot.temporal import kept_calls, pacing, reconciler
from stockpot.values import limits
from stockpot.wire import protocol
from tests.manual.pages import page, value
from tests.support.recipes import CATALOGUE
from workflows import calls, delivery, history_budget


def default(model, field):
    return model.model_fields[field].default


def most(model, field):
    (bound,) = (each for each in model.model_fields[field].metadata if isinstance(each, Le | MaxLen))
    return bound.le if isinstance(bound, Le) else bound.max_length


MEMORY = CATALOGUE["code"].settings["properties"]["memory_mib"]
LOST_AFTER = calls._HEARTBEAT_TIMEOUT.total_seconds()
FIGURES = {
    "README.md": {
        "holds up to %s nodes, a value %s and a file %s.": [limits.RECIPE_NODES, limits.VALUE_BYTES, limits.FILE_BYTES],
        "has at most %s calls in flight": [state.CALLS_IN_FLIGHT],
    },
    "state": {
        "| %s characters | a `key`": [memory_settings.KEY_CHARS],
        "| %s | a value, as JSON": [changes.VALUE_BYTES],
        "| %s keys |": [entries.KEYS],
        "| %s items | one call": [limits.FOREACH_ITEMS],
        "| %s items | what `dedupe` remembers": [items.ITEMS],
    },
    "recipes": {
        "| a recipe | %s with aliases expanded; %s nodes |": [limits.RECIPE_BYTES, limits.RECIPE_NODES],
        "| nesting | %s bodies; %s recipes; %s levels": [limits.BODY_DEPTH, limits.CALL_DEPTH, limits.JSON_DEPTH],
        "rounds of a `loop` | %s |": [limits.FOREACH_ITEMS],
        "or its output | %s |": [limits.VALUE_BYTES],
        "that pass them on | %s |": [limits.GATHERED_BYTES],
        "in one value | %s |": [limits.JSON_PARTS],
        "| a file | %s |": [limits.FILE_BYTES],
        "of expressions | %s steps; %s read": [limits.EXPRESSION_STEPS, limits.EXPRESSION_BYTES],
        "inside a run | %s steps": [limits.SCHEMA_STEPS],
        "has taken | %s a run": [waits.MAILBOX_SIZE],
        "the last %s lines, cut at %s characters": [limits.LOG_LINES, limits.LOG_LINE_CHARS],
        "| activities %s, controls none": [graph_compiler.ACTIVITY_TIMEOUT],
        "`details` | cut to %s |": [limits.DETAILS_BYTES],
    },
    "failures": {
        "An activity gets %s retries": [default(Retry, "max")],
        "calls in flight have %s to bring": [turn.GRACE],
        "Beyond %s its texts are cut": [limits.DETAILS_BYTES],
    },
    "expressions": {"take %s steps and read or build %s.": [limits.EXPRESSION_STEPS, limits.EXPRESSION_BYTES]},
    "components": {
        "holds `seconds` between %s and %s,": [controls.Delay(seconds=each).clamped_seconds for each in (0, 1e9)],
    },
    "models": {
        "by default the server's, and %s for Anthropic": [ANTHROPIC_MAX_TOKENS],
        "up to %s together": [attachments.MOST_BYTES],
        "asked again, up to %s times": [structure.MENDS],
        "texts in one request (%s)": [embed.BATCH_SIZE],
    },
    "convert": {
        "a file of up to %s |": [limits.VALUE_BYTES],
    },
    "sql": {
        "| a result | %s and %s rows, or %s with": [limits.VALUE_BYTES, limits.JSON_PARTS, limits.FILE_BYTES],
        "| a file as a table | %s; %s if": [limits.FILE_BYTES, limits.TABLE_IN_MEMORY_BYTES],
        "| `each` | %s items": [limits.FOREACH_ITEMS],
        "process | %s of memory, and %s of disk": [limits.SQL_MEMORY, limits.SQL_DISK],
        "| %s queries on tables and %s on databases": [sql._on_tables.size, sql._on_databases.size],
        "did not answer within %s, or": [databases.SECONDS_TO_CONNECT],
    },
    "shell": {
        "`stderr` | %s each": [limits.SHELL_STREAM_BYTES],
        "a variable | %s |": [limits.SHELL_WORD_BYTES],
        "| %s files, of %s each": [limits.SHELL_FILES, limits.FILE_BYTES],
    },
    "code": {
        "| at most %s. Sleeping": [code._LONGEST],
        "| from %s to %s |": [MEMORY["minimum"], MEMORY["maximum"]],
        "which keeps the last %s.": [limits.LOG_LINES],
        "A worker runs %s at a time": [script.PROCESSES],
    },
    "composing": {
        "`concurrency` (at most %s)": [most(controls.Foreach, "concurrency")],
        "outputs may be %s together, with %s bytes added": [limits.GATHERED_BYTES, limits.PART_BYTES],
        "if it has %s items or more": [lots.LONG_LOOP],
        "that it picks, up to %s items": [lots.LARGEST_PICKED],
        "| a number, up to %s |": [controls._LARGEST_BATCH],
        "a pause of over %s;": [batch.PATIENCE],
        "silent for %s or it has run for %s.": [batch.PATIENCE, batch.LIFETIME],
    },
    "waiting": {
        "The token expires %s after": [node.TOKEN_SLACK],
        "is kept for %s for a node": [UNCLAIMED_LIFETIME],
        "each time, up to %s.": [tasks.POLL_CEILING],
        "to no less than %s.": [tasks._SOONEST_POLL],
        "Up to %s callbacks that come before": [progress.MOST_KEPT],
        "`with.timeout`, %s by default": [default(controls.Wait, "timeout")],
        "a 2xx within %s is tried": [delivering._TIMEOUT],
        "again after %s, %s, %s, %s, %s, %s, then": delivery.PAUSES[:6],
        ", then %s, %s, %s, %s and %s hours": [each / 3_600 for each in delivery.PAUSES[6:]],
    },
    "starting": {"at most `limit` (%s)": [default(Concurrency, "limit")]},
    "api": {
        "keepalive comment comes every %s,": [events.KEEPALIVE],
        "appends up to %s events": [most(wire.EventBatch, "events")],
        "the body is over %s, or": [limits.VALUE_BYTES],
    },
    "secrets": {
        "| a secret of %s characters or more": [scrubbing._SHORTEST_RESPELLED],
        "each line of %s characters": [scrubbing._SHORTEST_LINE],
        "make of it, from %s to %s characters": [derivations.SHORTEST, derivations._LONGEST],
    },
    "agents": {
        "the most runners at once, %s by default": [default(Profile, "capacity")],
        "answer is the last %s characters": [process.ANSWER_LIMIT],
        "to claim the run; %s failed starts": [schedule.START_ATTEMPTS],
        "| a turn's text | %s characters": [most(controls.Agent, "prompt")],
        "| %s characters a command, %s a turn": [event_queue.OUTPUT_OF_A_COMMAND, event_queue.OUTPUT_OF_A_TURN],
        "a diff included | %s characters": [event_queue.TEXT_OF_AN_EVENT],
        "| all events of a turn | %s |": [event_queue._ALL_OF_A_TURN],
        "| saved changes | %s a file, %s compressed": [saver._LARGEST_FILE, limits.FILE_BYTES],
    },
    "operating": {
        "runs up to %s activities at once": [Settings().capacity],
        "| keys of %s or more characters": [vault._SHORTEST_KEY],
        "on each gateway; %s seconds' worth": [rates._BURST_SECONDS],
        "continues as new, up to %s |": [most(Settings, "history_events")],
        "payloads of about %s or more": [protocol.BLOB_THRESHOLD],
    },
    "deploying": {
        "counts as one of the %s lost workers": [calls._LOST_WORKERS.maximum_attempts],
        "has been silent for %s counts": [presence.SILENCE],
    },
    "monitoring": {"written to, with %s to spare": [probe.ROOM]},
    "guarantees": {
        "a lost worker takes %s; after %s losses": [LOST_AFTER, calls._LOST_WORKERS.maximum_attempts],
        "beyond the %s that a run queues": [waits.MAILBOX_SIZE],
        "fetches at most %s ahead": [pacing._MOST_AHEAD],
        "runs at most %s workflow tasks and %s local": [worker.WORKFLOW_TASK_SLOTS, worker.LOCAL_SLOTS],
        "A run has at most %s calls in flight, and": [state.CALLS_IN_FLIGHT],
        "| It takes over %s. |": [kept_calls.LOCAL_SECONDS],
        "a workflow task open for %s, and": [calls._SECONDS_HELD],
        "up to the lease, %s.": [default(Timing, "lease")],
        "in order, at most %s rows or about %s at": [mail._ROWS, mail._BYTES],
        "| %s events (`STOCKPOT_HISTORY_EVENTS`)": [default(Settings, "history_events")],
        "EVENTS`) or %s |": [history_budget._HISTORY_BYTES],
        "| %s events more,": [history_budget._EVENTS_WHILE_OVERDUE],
        "| %s events, %s, or": [history_budget._MOST_EVENTS, history_budget._MOST_BYTES],
        "| %s recoveries in a row": [recoveries.TRIES],
        "It also looks at %s live runs": [reconciler._RUNS_A_SWEEP],
        "starts at most %s runs again": [reconciler._STARTS_A_SECOND],
    },
}


@pytest.mark.parametrize(("name", "sentence"), [(name, sentence) for name in FIGURES for sentence in FIGURES[name]])
def test_a_figure(name, sentence):
    stated = page(name).says(sentence)

    assert [value(each) for each in ([stated] if isinstance(stated, str) else stated)] == [*FIGURES[name][sentence]]
