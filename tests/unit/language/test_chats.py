import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.language.editor_schema import editor_schema
from stockpot.language.starts import Start
from stockpot.values.schemas import mismatches
from tests.support.recipes import CATALOGUE, problems_of

NODES = "nodes: {a: {use: set, with: {value: 1}}}"


def recipe(start="[{chat: {}}]", inputs=None):
    return f"start: {start}\n{f'inputs: {inputs}' if inputs else ''}\n{NODES}"


@pytest.mark.parametrize(
    "source",
    [
        recipe(),
        recipe(inputs="{message: {type: string, maxLength: 500}}"),
        recipe(inputs="{message: {}, sessionId: {type: [string, 'null'], default: null}, tone: {default: kind}}"),
        recipe("[{chat: {secret: OLD}}, {chat: {secret: NEW}}]"),
        recipe("[{chat: {}}, {form: {secret: STAFF}}]", "{message: {type: string}}"),
    ],
)
def test_what_is_fine(source):
    assert compile_recipe(source, CATALOGUE).warnings == []


@pytest.mark.parametrize(
    ("source", "path", "words"),
    [
        (recipe(inputs="{question: {default: ''}}"), "start.0", "Add `message: {type: string}`."),
        (recipe(inputs="{message: {}, order: {}}"), "inputs.order", "and not `order`. Give that a `default`"),
        (recipe(inputs="{message: {type: integer}}"), "inputs.message.type", 'has the type "integer"'),
        (recipe(inputs="{message: {}, sessionId: {maxLength: 8}}"), "inputs.sessionId", "an id would be refused"),
        (recipe("[{chat: {}, if: 'true'}]"), "start.0", "Put a condition for a chat start on a node."),
        (recipe("[{chat: {}, input: {a: 1}}]"), "start.0", "A chat's input is `{message, sessionId}`."),
        (recipe("[{chat: {}, form: {}}]"), "start.0", "this has `form` and `chat`"),
        (recipe("[{chat: null}]"), "start.0", "`chat: {}`"),
        (recipe("[{chat: {secrets: A}}]"), "start.0.chat.secrets", "Did you mean `secret`?"),
    ],
)
def test_what_is_refused(source, path, words):
    (problem,) = problems_of(source)

    assert problem.path == path and words in problem.message


@pytest.mark.parametrize(
    ("start", "words"),
    [("[{chat: {}}, {chat: {}}]", "repeats a `chat`"), ("[{chat: {secret: A}}, {chat: {}}]", "anybody can open")],
)
def test_two_chats(start, words):
    (warning,) = compile_recipe(recipe(start), CATALOGUE).warnings

    assert words in warning.message


def test_the_release_before_can_read_a_start_that_is_no_chat():
    assert "chat" not in Start(cron="@daily").model_dump()
    assert Start.model_validate(Start(chat={}).model_dump()).chat is not None


def test_the_editor_knows_it():
    def misfits(chat):
        written = {"start": [{"chat": chat}], "nodes": {"a": {"use": "set", "with": {"value": 1}}}}
        return mismatches(editor_schema(CATALOGUE), written, ())

    assert not misfits({"secret": "DOOR"}) and misfits({"secrets": "DOOR"})
