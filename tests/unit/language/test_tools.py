"""What `validate` says of an `llm` node's `tools`."""

import pytest

from stockpot.errors import Invalid
from stockpot.language.compiler import compile_recipe, read_recipe
from stockpot.language.store_check import check_against_store
from stockpot.language.uses import unknown_uses
from tests.support.pets import with_pets

CATALOGUE = with_pets()


def recipe(tools, more=""):
    return f"nodes:\n  desk:\n    use: llm\n    with: {{provider: openai, model: m, prompt: p, tools: {tools}}}\n{more}"


@pytest.mark.parametrize(
    ("tools", "words"),
    [
        ("'{{ input.tools }}'", "with.tools is needed before the run starts"),
        ("['{{ input.tool }}']", "with.tools.0 is needed before the run starts"),
        ("[{mcp: '{{ input.server }}'}]", "with.tools.0 is needed before the run starts"),
        ("find", "is not of type 'array'"),
        ("[find], memory: true", "is not of type 'string'"),
        ("[{name: find}]", "should be a recipe's name"),
        ("[null]", "should be a recipe's name"),
        ("[find, find]", "a second tool named `find`"),
        ("[a.b, a_b]", "a second tool named `a_b`"),
        ("['find order']", "is not a recipe name"),
        ("[{use: find, name: 'a b'}]", "Use up to 64 letters"),
        ("[{use: find, whith: {}}]", "Did you mean `with`?"),
        ("[{use: find, with: {key: '{{ secrets.KEY }}'}}]", "`secrets` exists only"),
        ("[{use: find, with: {key: '{{ nodes.nobody }}'}}]", "no such node"),
        ("[{mcp: docs, name: [a]}]", "Did you mean `names`?"),
        ("[{mcp: docs, names: []}]", "names"),
        ("[pets.getPetByld]", "Did you mean `pets.getPetById`?"),
        ("[{use: pets.getPetById, with: {petid: 1}}]", "Did you mean `petId`?"),
    ],
)
def test_a_tool_that_cannot_be_offered_is_refused_at_its_line(tools, words):
    with pytest.raises(Invalid) as refusal:
        compile_recipe(recipe(tools), CATALOGUE)

    [problem] = refusal.value.problems
    assert words in problem.message
    assert problem.line == 4


def test_a_conversation_takes_no_pending():
    with pytest.raises(Invalid, match="waits only in its tools"):
        compile_recipe(recipe("[find]", "    pending: true"), CATALOGUE)


def test_what_is_read_of_its_output_is_checked():
    with pytest.raises(Invalid, match="Did you mean `text`"):
        compile_recipe(recipe("[find]", "output: '{{ nodes.desk.txt }}'"), CATALOGUE)


def test_good_tools_give_no_warning_and_their_recipes_are_pinned():
    tools = "[find, pets.addPet, {use: pets.getPetById, with: {connection: shop}}, {mcp: docs, names: [search]}]"
    triggers = "triggers: {t: {on: node-failed, node: desk.find, run: find}}"
    compiled = compile_recipe(recipe(tools, triggers), CATALOGUE, stored=["find"])

    assert (compiled.warnings, compiled.program.needs()) == ([], ["find"])


def test_what_the_store_lacks_is_warned_of():
    tools = "[fnid, {use: pets.getPetById, with: {connection: shop, X-Token: '{{ secrets.PETS }}'}}, {mcp: docs}]"
    compiled = compile_recipe(recipe(tools), CATALOGUE, stored=["find"])

    lacking = check_against_store(compiled.document, compiled.program, [], {}, connections=[])

    said = " ".join(each.message for each in [*compiled.warnings, *lacking])
    for words in ("Did you mean `find`?", "the secret `PETS`", "the connection `shop`", "the connection `docs`"):
        assert words in said
    assert compiled.program.may_read_secrets


@pytest.mark.parametrize(
    ("memory", "words"), [("input.id", 'Did you mean "{{ input.id }}"?'), ("{key: a}", "key itself")]
)
def test_a_memory_that_is_no_key_is_warned_of(memory, words):
    [warning] = compile_recipe(recipe(f"[], memory: {memory}"), CATALOGUE).warnings

    assert words in warning.message


def test_a_tools_connector_is_looked_for():
    written = read_recipe(recipe("[crm.search, {use: crm.add}]")).value

    assert unknown_uses(written, CATALOGUE) == {"crm.search", "crm.add"}


def test_without_tools_or_memory_it_is_one_call():
    node = compile_recipe(recipe("[]"), CATALOGUE).program.graph.nodes["desk"]

    assert node.activity and not node.conversation
