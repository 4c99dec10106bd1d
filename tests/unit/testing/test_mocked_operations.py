"""Cases for recipes that use a connector."""

import json

import pytest

from stockpot.errors import BadValue, Invalid
from stockpot.testing import Suite, simulate
from tests.manual.pages import page
from tests.support.pets import pets

GET = "nodes: {pet: {use: pets.getPetById, with: {connection: shop, petId: '{{ input.id }}'}}}"


def played(recipe, **case):
    return simulate(recipe, connectors={"pets": pets()}, **case)


def test_an_operation_is_mocked_with_no_connection_and_its_calls_have_its_own_settings():
    result = played(GET, input={"id": 7}, mocks={"pet": {"output": {"name": "Rex"}}})

    assert result.output == {"name": "Rex"}
    assert result.calls == {"pet": [{"connection": "shop", "petId": 7}]}


def test_a_missing_mock_is_told_by_the_operations_name():
    with pytest.raises(BadValue, match=r"`pet` uses `pets\.getPetById`, and has no mock"):
        played(GET, input={"id": 7})


@pytest.mark.parametrize(
    ("settings", "flawed"), [("petId: '{{ none }}'", "petId"), ("petId: 7, response: '{{ 7 }}'", "response")]
)
def test_a_mock_does_not_excuse_settings_that_would_be_refused(settings, flawed):
    result = played(f"nodes: {{pet: {{use: pets.getPetById, with: {{{settings}}}}}}}", mocks={"pet": {"output": 1}})

    assert result.error.code == "invalid_settings"
    assert flawed in result.error.message


def test_a_slow_operation_is_played_like_http():
    recipe = """
    nodes:
      add:
        use: pets.addPet
        with: {body: {name: Rex}, response: full}
        pending: {done: body.ready, poll_url: "{{ reply.headers.location }}", poll_interval: 1m}
        retry: {delay: 0}
    """
    first = {"output": {"status": 202, "body": {"ready": False}}, "headers": {"Location": "/jobs/1"}}
    mocks = [{"output": None, "status": 503}, first | {"then": [{"poll": {"ready": True}}]}]

    result = played(recipe, mocks={"add": mocks})

    assert (result.output["status"], result.output["body"]) == (200, {"ready": True})
    assert len(result.calls["add"]) == 2


def test_the_manuals_cases_name_their_connector(tmp_path):
    manual = page("connectors")
    (tmp_path / "petstore.yaml").write_text(json.dumps(pets()), encoding="utf-16")
    (tmp_path / "pet.yaml").write_text(f"nodes:\n  {manual.block('yaml', 'use: petstore')}")
    (tmp_path / "pet.test.yaml").write_text(manual.block("yaml", "cases:"))

    suite = Suite.load(tmp_path / "pet.test.yaml")

    assert suite.check(suite.cases[0]).output == {"name": "Rex"}
    with pytest.raises(Invalid, match="has no such operation"):
        Suite.load(tmp_path / "pet.test.yaml", connectors={"petstore": pets(getter="findPet")})


def test_a_broken_document_is_told_by_its_file(tmp_path):
    (tmp_path / "pets.yaml").write_text("title: no OpenAPI here")

    with pytest.raises(Invalid) as refusal:
        simulate(GET, connectors={"pets": tmp_path / "pets.yaml"})

    assert refusal.value.file == str(tmp_path / "pets.yaml")
