"""How a document becomes components."""

import copy
import random
from contextlib import suppress

import pytest
from jsonschema import Draft202012Validator

from stockpot.errors import BadValue, Invalid
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.compiler import compile_recipe
from stockpot.openapi.reading import read_connector
from stockpot.openapi.requests import http_settings
from stockpot.values import dumps
from tests.support.openapi import SERVER, V2, V3, connector_of, parameter, spec_of
from tests.support.recipes import CATALOGUE, shared_data

PUBLIC = {
    "netlify.yaml": 174,
    "petstore3.yaml": 19,
    "readme-parameters-common.json": 5,
    "readme-parameters-style-3.0.json": 25,
    "readme-parameters-style-3.1.json": 25,
    "readme-security-multiple.json": 4,
    "readme-security.json": 15,
    "slack-web.json": 174,
    "twilio-verify-v2.json": 57,
}


def problems(spec, **settings):
    try:
        compile_recipe(dumps({"nodes": {"a": {"use": spec.name, "with": settings}}}), {**CATALOGUE, spec.name: spec})
    except Invalid as invalid:
        return invalid.message
    return None


def ref(name):
    return {"$ref": f"#/components/{name}"}


def posting(schema):
    return {"post": {"requestBody": {"content": {"application/json": {"schema": schema}}}}}


def outline_of(spec, setting="body"):
    return spec.settings["properties"][setting]["anyOf"][0]


@pytest.mark.parametrize(("file", "count"), PUBLIC.items())
def test_every_public_operation_imports(file, count):
    connector = read_connector("api", (shared_data("openapi") / file).read_bytes())

    assert len({spec.name for spec in connector.components}) == count
    assert connector.warnings == []
    for spec in connector.components:
        assert "token" not in spec.settings["required"]
        request = http_settings(
            spec.operation, {key: {} if key == "body" else "1" for key in spec.settings["required"]}
        )
        assert request["url"].startswith(f"{connector.server}/")


def test_ids():
    paths = {
        "/pets/{id}.json": {"get": {"parameters": [parameter("id", "path")]}},
        "/a": {
            "get": {"operationId": "repos/get café"},
            "put": {"operationId": "same"},
            "post": {"operationId": "same"},
        },
        "/b": {"get": {"operationId": "取得"}, "put": {"operationId": "a.b-c_D"}},
        "/b/": {"get": {}},
        "/c": {"get": {}, "put": {"operationId": "get_c"}},
    }

    connector = connector_of(paths)

    assert [spec.name.removeprefix("api.") for spec in connector.components] == [
        *("get_pets_by_id_json", "repos_get_cafe", "same", "same_post_a", "get_b", "a.b-c_D"),
        *("get_b_3693fd", "get_c_cbf95f", "get_c"),
    ]
    assert [warning.path for warning in connector.warnings] == ["paths./a.post"]


def test_a_name_that_is_taken_gets_its_location():
    locations = ("cookie", "header", "query", "path")
    spec = spec_of(
        *(parameter("id", each) for each in locations), *map(parameter, ("ok", "body", "headers")), path="/{id}"
    )

    request = http_settings(spec.operation, {key: key for key in spec.operation.parameters} | {"ok": 404})

    assert request["url"] == f"{SERVER}/id?id=query.id&ok=query.ok&body=query.body&headers=headers"
    assert (request["headers"], request["ok"]) == ({"id": "header.id", "Cookie": "id=cookie.id"}, 404)


def test_an_operation_overrides_the_parameters_of_its_path():
    shared = [ref("parameters/limit"), parameter("X-Id", "header", required=True)]
    paths = {"/a": {"parameters": shared, "get": {}, "put": {"parameters": [parameter("x-id", "header")]}}}

    specs = connector_of(paths, components={"parameters": {"limit": parameter("limit", required=True)}}).components

    assert [spec.settings["required"] for spec in specs] == [["limit", "X-Id"], ["limit"]]


@pytest.mark.parametrize(
    ("top", "url", "server"),
    [
        (
            {"servers": [{"url": "https://{a}.test:{b}/", "variables": {"a": {"enum": ["eu"]}, "b": {"default": 8}}}]},
            None,
            "https://eu.test:8",
        ),
        ({"servers": [{"url": "https://{tenant}.test"}, {"url": "wss://a.test"}]}, None, None),
        ({"servers": [{"url": "/v1"}, {"url": "http://a.test"}]}, None, "http://a.test"),
        ({"servers": [{"url": "/v1"}]}, None, None),
        ({"servers": [{"url": "v1"}]}, "https://me:secret@a.test/docs/api.json?key=secret", "https://a.test/docs/v1"),
        ({}, "http://a.test/docs/api.json", "http://a.test"),
        (
            {"swagger": "2.0", "host": "a.test", "basePath": "/v1", "schemes": ["http", "https"]},
            None,
            "https://a.test/v1",
        ),
        ({"swagger": "2.0", "host": "a.test"}, "http://b.test/api.json", "http://a.test"),
        ({"swagger": "2.0", "basePath": "/v1"}, "http://b.test:81/api.json", "http://b.test:81/v1"),
        ({"swagger": "2.0"}, None, None),
    ],
)
def test_servers(top, url, server):
    connector = connector_of({"/a": {"get": {}}}, top if "swagger" in top else {"openapi": "3.1.0", **top}, url)

    (spec,) = connector.components
    assert connector.server == spec.operation.server == server
    assert spec.settings["required"] == ([] if server else ["connection"])


def test_the_nearest_server_counts():
    item = {"servers": [{"url": "https://path.test"}], "get": {}, "put": {"servers": [{"url": "https://own.test"}]}}

    specs = connector_of({"/a": item, "/b": {"get": {"servers": []}}}).components

    assert [spec.operation.server for spec in specs] == ["https://path.test", "https://own.test", SERVER]


@pytest.mark.parametrize(
    ("path", "url"),
    [
        ("/#Action=List", "/?q=a%26b"),
        ("/a?list", "/a?list&q=a%26b"),
        ("/a?q={q}&v=2", "/a?v=2&q=a%26b"),
        ("/a{?q,other}", "/a?q=a%26b"),
        ("//a b/é", "/a%20b/%C3%A9?q=a%26b"),
        ("a", "/a?q=a%26b"),
    ],
)
def test_odd_paths(path, url):
    assert http_settings(spec_of(parameter("q"), path=path).operation, {"q": "a&b"})["url"] == SERVER + url


def test_accept_is_json_where_that_is_offered():
    def accept(*types):
        responses = {"200": {"content": {each: {} for each in types}}, "400": {"content": {"a/problem+json": {}}}}
        return spec_of(responses=responses).operation.accept

    assert accept("application/xml", "application/vnd.a+json") == "application/vnd.a+json"
    assert accept("text/csv", "image/png", "a/b\r\nc: d") == "text/csv, image/png"
    assert accept() is None
    assert spec_of(top=V2 | {"produces": ["text/xml", "application/json"]}).operation.accept == "application/json"


def test_a_credential_is_not_demanded():
    schemes = {"key": {"type": "apiKey", "in": "query", "name": "api_key"}, "user": {"type": "oauth2"}}
    parameters = [
        parameter("api_key", required=True),
        parameter("Authorization", "header", required=True),
        parameter("token", "header", required=True, description="Authentication token."),
        parameter("token", required=True, description="The invitation."),
    ]

    spec = spec_of(*parameters, top=V3 | {"components": {"securitySchemes": schemes}})

    assert spec.settings["required"] == ["token"]
    assert spec.operation.parameters["token"].location == "query"


def test_validation_catches_names_and_leaves_values_to_the_service():
    sloppy = {"type": "integer", "enum": ["a"], "pattern": "(a+)+$", "required": True, "maximum": "many"}
    spec = spec_of(parameter("petId", required=True, schema=sloppy), parameter("tags", schema={"type": "list"}))

    assert "Did you mean `petId`?" in problems(spec, petid=7)
    assert "needs the key `petId`" in problems(spec)
    assert "Did you mean `items`?" in problems(spec, petId=7, paginate={"item": "body.data"})
    assert problems(spec, petId="me", tags=None, body={"undocumented": 1}, ok=[200, "4xx"]) is None
    assert "pattern" not in outline_of(spec, "petId")
    Draft202012Validator.check_schema(spec.settings)


def test_the_settings_of_http_are_as_http_has_them():
    ours, http = spec_of(), CATALOGUE["http"]

    def paginate(spec):
        fields = spec.settings["$defs"]["Paginate"]["properties"]
        return {key: [each.get(word) for word in ("default", "minimum", "maximum")] for key, each in fields.items()}

    assert (ours.evaluates, ours.connections, paginate(ours)) == (http.evaluates, http.connections, paginate(http))
    assert ours.defaults.items() <= http.defaults.items()
    assert ours.settings["properties"]["response"]["enum"] == http.settings["properties"]["response"]["enum"]


def test_an_outline_follows_references_and_cycles():
    pet = {
        "required": ["id", "name"],
        "properties": {"id": {"readOnly": True}, "name": {"type": "string", "nullable": True}},
    }
    schemas = {
        "Pet": pet,
        "Dog": {"allOf": [ref("schemas/Pet"), ref("schemas/Dog"), {"properties": {"pup": ref("schemas/Dog")}}]},
    }

    (spec,) = connector_of({"/a": posting(ref("schemas/Dog"))}, components={"schemas": schemas}).components

    pup = outline_of(spec)["properties"]["pup"]
    assert (pup["properties"]["name"], pup["required"]) == ({"type": ["string", "null"]}, ["name"])


def test_an_outline_is_small_where_all_schemas_refer_to_each_other():
    schemas = {f"s{n}": {"properties": {f"p{m}": ref(f"schemas/s{m}") for m in range(60)}} for n in range(60)}

    (spec,) = connector_of({"/a": posting(ref("schemas/s0"))}, components={"schemas": schemas}).components

    assert len(outline_of(spec)["properties"]) == 60
    assert len(spec.model_dump_json()) < 5_000


def test_each_flaw_is_a_warning_with_its_place():
    parameters = [
        7,
        {"in": "query"},
        parameter("a b", "header"),
        ref("loop"),
        parameter("c", style="matrix"),
        parameter("d", "path"),
    ]
    paths = {
        "/remote": posting({"$ref": "other.yaml#/Pet"}),
        "/bad": {"get": "soon", "gett": {}},
        "/worse": [],
        "/odd/{id}": {"get": {"parameters": parameters}},
    }

    connector = connector_of(paths, components={"loop": ref("loop")})

    assert [spec.name for spec in connector.components] == ["api.post_remote", "api.get_odd_by_id"]
    assert [warning.path.removeprefix("paths.") for warning in connector.warnings] == [
        "/remote.post.requestBody.content.application/json.schema",
        *("/bad.gett", "/bad.get", "/worse"),
        *(f"/odd/{{id}}.get.parameters.{index}" for index in range(5)),
        *["/odd/{id}.get"] * 2,
    ]
    assert "never fetched" in connector.warnings[0].message


def test_prose_is_one_short_line_without_control_characters():
    assert (
        spec_of(description="<p>Red\x1b[31m\nsoup.</p>\n\nMore.", deprecated=True).description
        == "Deprecated. Red soup."
    )
    assert len(spec_of(summary="a" * 9_000).description) == 200


def test_references_cannot_multiply_a_document_without_end():
    item = {"parameters": [parameter(f"p{n}") for n in range(1_000)], "get": {}}

    with pytest.raises(Invalid, match="400,000 parameters, and the limit"):
        connector_of({f"/{n}": ref("item") for n in range(400)}, components={"item": item})


SCHEMA = {
    "type": "object",
    "required": ["a"],
    "allOf": [ref("schemas/S")],
    "properties": {"a": {"enum": [1], "default": 1, "items": {"oneOf": [{}]}}},
}
MEDIA = {"schema": SCHEMA, "encoding": {"a": {"style": "form", "contentType": "a/b"}}}
OPERATION = {
    "operationId": "a",
    "summary": "A",
    "consumes": ["application/json"],
    "parameters": [
        parameter("id", "path", style="label", explode=True, schema=SCHEMA),
        parameter("q", required=True, content={"application/json": MEDIA}),
        parameter("b", "body", schema=SCHEMA),
    ],
    "responses": {"200": {"content": {"application/json": MEDIA}}},
}
WHOLE = {
    "info": {"title": "A", "version": "1"},
    "host": "a.test",
    "schemes": ["https"],
    "servers": [{"url": "https://{a}", "variables": {"a": {"default": "a.test", "enum": ["a.test"]}}}],
    "components": {"schemas": {"S": SCHEMA}, "securitySchemes": {"k": {"type": "http", "in": "query", "name": "k"}}},
    "paths": {
        "/{id}": {
            "put": OPERATION,
            "post": {"requestBody": {"required": True, "content": {"multipart/form-data": MEDIA}}},
        },
        "/b": {"post": {"parameters": [parameter("f", "formData", type="file", collectionFormat="ssv")]}},
    },
}
JUNK = [
    None,
    True,
    -1,
    1.5,
    "",
    "{",
    "{}",
    "a\0\n",
    "//[",
    "/{+}/{a/b}?{c}",
    [],
    [[]],
    [{}],
    {},
    {"": {}},
    {"$ref": "#/paths"},
    {"$ref": 1},
]


def places(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def check_a_damaged_document(seed):
    choose = random.Random(seed)
    document = copy.deepcopy(WHOLE)
    for owner, key in choose.sample(list(places(document)), 6):
        junk = copy.deepcopy(choose.choice(JUNK))
        owner[junk if isinstance(junk, str) and isinstance(owner, dict) and choose.random() < 0.5 else key] = (
            owner[key] if choose.random() < 0.2 else junk
        )
    paths = document.pop("paths")
    paths = {**(paths if isinstance(paths, dict) else {}), "/sound": {"get": {}}}

    specs = connector_of(paths, choose.choice([V2, V3]) | document).components

    assert specs[-1].name == "api.get_sound"
    for spec in specs:
        assert ComponentSpec.model_validate_json(spec.model_dump_json()) == spec
        with suppress(BadValue):
            http_settings(spec.operation, {key: choose.choice(JUNK) for key in spec.settings["required"]})


def test_no_damage_to_one_part_keeps_the_rest_from_being_read():
    for seed in range(300):
        check_a_damaged_document(seed)
