"""What the checks of a recipe make of a connector's operations."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from stockpot.errors import Invalid
from stockpot.language.compiler import compile_recipe
from stockpot.language.document import load
from stockpot.language.editor_schema import editor_schema
from stockpot.language.meaning import same_meaning
from stockpot.language.store_check import check_against_store
from stockpot.language.uses import check_connector_name, unknown_uses
from stockpot.values import dumps
from stockpot.values.durations import DAY
from tests.support.pets import parameter, pets, with_pets
from tests.support.recipes import CATALOGUE


def compiled(node, document=None):
    return compile_recipe(f"nodes: {{a: {{{node}}}}}", with_pets(document))


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("use: pets.getPetByID", "the connector `pets` has no such operation. Did you mean `pets.getPetById`?"),
        ("use: pets.zzz", "Choose from `pets.listPets`"),
        ("use: pets", "Choose from `pets.listPets`"),
        ("use: getPetById", "Did you mean `pets.getPetById`?"),
        ("use: pet.getPetById", "Did you mean `pets.getPetById`?"),
        ("use: shop.order", "component. Your own are loaded with `--components`. There is no connector `shop` here"),
        (
            "use: shop.order",
            "`stockpot connectors add shop FILE`, and a command that asks no gateway from `--connector shop=FILE`",
        ),
        ("use: rep.op", "component. Your own"),
        ("use: delay.for", "Did you mean `delay`?"),
        ("use: pets.getPetById, with: {petId: null}", "petId is null, but `pets.getPetById` requires it"),
        ("use: pets.addPet, with: {name: Rex}", "unknown key `name`. It is a field of the request's body"),
        ("use: pets.getPetById", "needs the key `petId`"),
        ("use: pets.getPetById, with: {petId: 1, petID: 1}", "unknown key `petID`. Did you mean `petId`?"),
        ("use: pets.listPets, with: {paginate: {nxt: body.next}}", "Did you mean `next`?"),
        ("use: pets.listPets, with: {paginate: {next: input.x}}", "it sees only `body`"),
        ("use: pets.listPets, with: {paginate: {}}, pending: {done: body.ok}", "both `paginate` and `pending.done`"),
        ("use: pets.listPets, with: {response: file}, pending: {done: body.ok}", "needs `body` or `full`"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(node, message):
    with pytest.raises(Invalid) as refusal:
        compiled(node)

    assert message in refusal.value.message


def test_the_checks_of_http_see_its_own_settings_and_no_parameter():
    (warning,) = compiled("use: pets.listPets, with: {paginate: {}, response: full}").warnings
    assert "takes no `response`" in warning.message

    assert compiled("use: pets.listPets, with: {paginate: {}, callback: x}").warnings == []

    (warning,) = compiled("use: pets.listPets, with: {callback: x}, pending: {done: body.ok}").warnings
    assert "neither called back nor polled" in warning.message


@pytest.mark.parametrize(
    ("node", "places"),
    [
        ("use: pets.getPetById, with: {petId: seven}", ["petId"]),
        ("use: pets.getPetById, with: {petId: '7', X-Token: 7}", []),
        ("use: pets.addPet, with: {body: {nmae: Rex, friends: [{name: Bo}, {}]}}", ["body", "body.friends.1"]),
        ("use: pets.addPet, with: {body: {name: '{{ input.a }}', friends: '{{ input.b }}', age: 3}}", []),
        ("""use: pets.addPet, with: {body: '{"name": "Rex"}'}""", []),
    ],
)
def test_a_value_that_the_document_rules_out_is_warned_of(node, places):
    assert [warning.path.removeprefix("nodes.a.with.") for warning in compiled(node).warnings] == places


def warnings_of(body, schema, kind="application/json"):
    document = pets()
    document["paths"]["/pets"]["post"]["requestBody"] = {"content": {kind: {"schema": schema}}}
    return " ".join(each.message for each in compiled(f"use: pets.addPet, with: {{body: {body}}}", document).warnings)


def or_null(schema):
    return {"anyOf": [schema, {"type": "null"}]}


def test_an_optional_value_is_checked_like_any_other():
    fields = {"color": or_null({"type": "string", "enum": ["red"]}), "age": {"type": "integer", "nullable": True}}
    schema = or_null({"properties": fields, "required": ["age"]})

    assert warnings_of("{color: null, age: 3}", schema) == ""
    assert "lacks the key `age`" in warnings_of("{}", schema)
    assert warnings_of("{color: green, age: old}", schema).count("So says the connector's document") == 2


MANY = {f"field{number}": {} for number in range(200)}


@pytest.mark.parametrize(
    ("body", "more", "warning"),
    [
        ("{colour: red}", {}, "no key `colour` in nodes.a.with.body. Did you mean `color`?"),
        ("{colour: red, color: red}", {}, None),
        ("{size: 3}", {}, None),
        ("{size: 3}", {"additionalProperties": False}, "no key `size` in nodes.a.with.body. Choose from `color`."),
        ("{colour: red}", {"additionalProperties": {"type": "string"}}, None),
        ("{field199: 1}", {"properties": MANY, "additionalProperties": False}, None),
        ("{field199: 1}", {"properties": {}, "allOf": [{"properties": MANY}]}, None),
    ],
)
def test_a_key_of_a_body_that_is_amiss_is_warned_of(body, more, warning):
    said = warnings_of(body, {"properties": {"color": {}}, **more})

    assert said.endswith(warning) if warning else not said


@pytest.mark.parametrize(("scan", "is_doubted"), [("./a.pdf", True), ("a,b", False), ("'{{input.scan}}'", False)])
def test_a_path_in_place_of_a_file_is_warned_of(scan, is_doubted):
    said = warnings_of(f"{{scan: {scan}}}", {"properties": {"scan": {"format": "binary"}}}, "multipart/form-data")

    assert ("is sent as the file's content" in said) is is_doubted


def test_a_parameter_that_was_renamed_is_pointed_to():
    with pytest.raises(Invalid, match=r"parameter `ok` is the setting `query\.ok`"):
        compiled("use: pets.getPetById, with: {petId: 1, ok: true}", pets(more=[parameter("ok")]))


def test_a_document_without_a_server_is_named_as_why_a_connection_is_needed():
    with pytest.raises(Invalid, match="does not say where its server is") as refusal:
        compiled("use: pets.listPets", pets("/"))

    assert len(refusal.value.problems) == 1


def test_a_required_field_of_a_form_may_be_in_the_body():
    post = {
        "operationId": "say",
        "parameters": [{"name": "text", "in": "formData", "type": "string", "required": True}],
    }
    document = {"swagger": "2.0", "host": "pets.example.com", "paths": {"/": {"post": post}}}
    editor = Draft202012Validator(editor_schema(with_pets(document)))

    for settings in ("{text: hi}", "{body: {text: hi}}", "{body: '{{ input }}'}"):
        assert editor.is_valid(compiled(f"use: pets.say, with: {settings}", document).document.value)
    with pytest.raises(Invalid, match="needs the key `text`"):
        compiled("use: pets.say, with: {body: {txt: hi}}", document)


def test_a_listing_has_a_day():
    assert compiled("use: pets.listPets, with: {paginate: {}}").program.graph.nodes["a"].timeout == DAY


def test_a_plan_has_only_the_operation_that_is_used():
    plan = dumps(compiled("use: pets.listPets").program)

    assert '"/pets"' in plan
    assert "petId" not in plan


@pytest.mark.parametrize(
    ("settings", "replacement", "is_same"),
    [
        ("", pets(), True),
        ("", pets(more=[parameter("fields")]), True),
        ("", pets(path="/animals"), False),
        ("", pets("https://elsewhere.example.com"), False),
        (", connection: shop", pets("https://elsewhere.example.com"), True),
        (", lang: de", pets(more=[parameter("lang", "header")]), False),
        (", lang: de", pets(more=[parameter("lang", required=True)]), True),
    ],
)
def test_a_retry_repeats_a_node_only_if_its_request_would_change(settings, replacement, is_same):
    old, new = (
        compiled(f"use: pets.getPetById, with: {{petId: 7{settings}}}", document).program.graph.nodes["a"]
        for document in (pets(more=[parameter("lang")]), replacement)
    )

    assert same_meaning(old, new) is is_same


def test_a_connection_that_is_not_stored_is_warned_of():
    recipe = compile_recipe(
        """
        nodes:
          a: {use: pets.listPets, with: {connection: shpo}}
          b: {use: http, with: {url: /, connection: shop}, undo: {use: http, with: {url: /, connection: bank}}}
          c: {use: http, with: {url: /, connection: "{{ input.name }}"}}
        """,
        with_pets(),
    )

    first, second = check_against_store(recipe.document, recipe.program, (), {}, connections=["shop"])

    assert (first.path, first.line, second.path) == ("nodes.a.with.connection", 3, "nodes.b.undo.with.connection")
    assert "`shpo`, which is not stored. Did you mean `shop`?" in first.message
    assert "`shop`" not in second.message


@pytest.mark.parametrize(
    ("node", "fits"),
    [
        ("{use: pets.getPetById, with: {petId: 7}}", True),
        ("{use: pets.getPetById, with: {petId: '{{ input.id }}', connection: shop, ok: [200, 404]}}", True),
        ("{use: pets.addPet, with: {body: {name: Rex, friends: [{name: '{{ input.name }}'}]}}}", True),
        ("{use: pets.listPets, with: {paginate: {items: body.pets}}}", True),
        ("{use: pets.getPetByID, with: {petId: 7}}", False),
        ("{use: pets.getPetById, with: {}}", False),
        ("{use: pets.getPetById, with: {petId: 7, colour: red}}", False),
    ],
)
def test_the_editors_schema_knows_each_operation(node, fits):
    schema = editor_schema(with_pets())

    assert Draft202012Validator(schema).is_valid(load(f"nodes: {{a: {node}}}").value) is fits


def test_the_editors_schema_gives_up_depth_and_never_a_setting_when_it_grows_large(monkeypatch):
    assert '"friends"' in dumps(editor_schema(with_pets()))
    monkeypatch.setattr("stockpot.language.editor_schema._OUTLINE_BYTES", 1)

    schema = editor_schema(with_pets())

    assert '"friends"' not in dumps(schema)
    fits = Draft202012Validator(schema).is_valid
    assert fits({"nodes": {"a": {"use": "pets.addPet", "with": {"body": {"name": "Rex"}}}}})
    assert not fits({"nodes": {"a": {"use": "pets.addPet", "with": {}}}})


_KEYS = st.sampled_from(["nodes", "finally", "undo", "a"])
_LEAVES = st.builds(lambda number: {"use": f"shop.op{number}"}, st.integers(0, 50))


def _around(inner):
    graphs = st.dictionaries(_KEYS, inner, min_size=1, max_size=2)
    parts = {"finally": graphs | st.fixed_dictionaries({"nodes": graphs}), "undo": _LEAVES}
    return st.fixed_dictionaries({"use": st.just("group"), "nodes": graphs}, optional=parts)


@given(_around(st.recursive(_LEAVES, _around, max_leaves=5)))
def test_each_name_that_the_compiler_asks_for_is_found_beforehand(group):
    asked = set()

    class Watched(dict):
        def get(self, name):
            asked.add(name)

    recipe = {key: value for key, value in group.items() if key in ("nodes", "finally")}
    with pytest.raises(Invalid):
        compile_recipe(dumps(recipe), Watched())

    assert asked <= unknown_uses(recipe, {})


def test_a_setting_named_use_is_no_node():
    assert unknown_uses({"nodes": {"a": {"use": "set", "with": {"value": {"use": "shop.order"}}}}}, CATALOGUE) == set()


@pytest.mark.parametrize("name", ["", "a.b", "stockpot", "-a", "a b", "é", "a@b", "a" * 65, "a\n"])
def test_what_is_no_connectors_name(name):
    with pytest.raises(Invalid, match="is not a connector's name"):
        check_connector_name(name)
