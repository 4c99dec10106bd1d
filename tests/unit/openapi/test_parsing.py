"""Documents as people save them, and files that are none."""

import json

import pytest

from stockpot.errors import Invalid
from stockpot.openapi.parsing import parse
from stockpot.openapi.reading import read_connector

YAML = """\
swagger: 2.0
info: {title: Café, version: 1.10}
x-common: &common
  parameters:
    - {name: on, in: query, required: yes, type: string, default: 2024-01-02}
paths:
  /a:
    get:
      <<: *common
      operationId: 404
      summary: "Soup \\ud83c\\udf72\x92"
      responses: {200: {description: =}}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", [YAML, YAML.replace("\n", "\r\n"), json.dumps(parse(YAML.encode())[0], indent="\t")])
def test_untidy_text(text, encoding):
    connector = read_connector("api", text.encode(encoding))

    (spec,) = connector.components
    assert (connector.title, connector.version, connector.warnings) == ("Café", "1.10", [])
    assert (spec.name, spec.description, spec.settings["required"]) == ("api.404", "Soup 🍲", ["on", "connection"])
    assert spec.settings["properties"]["on"]["default"] == "2024-01-02"


@pytest.mark.parametrize("text", ["a: 1\na: 2", '{"a": 1, "a": 2}'])
def test_of_repeated_keys_the_last_counts(text):
    value, (warning,) = parse(text.encode())

    assert value == {"a": 2}
    assert '"a" is repeated' in warning.message


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('{"a": "b\tc"}', "b\tc"),
        ('{"a": [1,],}', [1]),
        ('{"a": [NaN, 1e999, "\\ud83c"]}', ["NaN", "1e999", "\ufffd"]),
        ("a: |\n  \tb\n  c\n", "b\nc\n"),
        ("a: b\n---\n", "b"),
    ],
)
def test_what_is_not_quite_json_or_yaml(text, value):
    assert parse(text.encode()) == ({"a": value}, [])


def test_aliases_are_not_expanded():
    levels = "".join(
        f"l{n + 1}: &l{n + 1} {{allOf: [*l{n}, *l{n}], properties: {{a: *l{n}, b: *l{n}}}}}\n" for n in range(80)
    )
    paths = "paths: {/a: {post: {summary: *l80, requestBody: {content: {application/json: {schema: *l80}}}}}}"

    (spec,) = read_connector(
        "api", f"openapi: 3.0.0\nl0: &l0 {{properties: {{me: *l0}}}}\n{levels}{paths}".encode()
    ).components

    assert len(spec.model_dump_json()) < 10_000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b" \n# nothing\n", "is empty"),
        (b"\n<!DOCTYPE html><title>Swagger UI</title>", "HTML"),
        (b'{"info": {"_postman_id": "1"}, "item": []}', "Postman"),
        (b"asyncapi: 3.0.0", "AsyncAPI"),
        (b'{"swaggerVersion": "1.2"}', "version is `1.2`"),
        (b'{"message": "Not Found"}', "Its keys begin with `message`"),
        (b"Not Found", "not an OpenAPI document"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"title: caf\xe9", "save it as UTF-8"),
        (b"openapi: 3.1.0\nwebhooks: {}", "no operations"),
        (b'{"openapi": "3.1', "not valid JSON"),
        (b"a:\n\tb: 1", "has a tab"),
        ("a:\u00a0b\nc: d".encode(), "no-break space"),
        (b'// saved\n{"a": 1}', "starts with a comment"),
        (b"a: *b", "no anchor"),
        (b"a: 1\n---\nb: 2", "several YAML documents"),
        pytest.param(b"[" * 200_000, "nested too deeply", id="deep JSON"),
        pytest.param(b"a: " + b"[" * 200_000, "nested too deeply", id="deep YAML"),
    ],
)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(Invalid, match=cause):
        read_connector("api", content)


def test_merges_are_bounded(monkeypatch):
    monkeypatch.setattr("stockpot.openapi.parsing.MOST_MERGED", 5)

    with pytest.raises(Invalid, match="copy more than the limit"):
        parse(b"a: &a {b: 1, c: 2}\nd: {<<: [*a, *a]}")
