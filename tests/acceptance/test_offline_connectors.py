import json
import os

import pytest
from typer.testing import CliRunner

from cli.main import app
from stockpot.errors import BadValue
from tests.support.pets import pets

RECIPE = "nodes: {pet: {use: pets.getPetById, with: {connection: shop, petId: 7}}}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "pets.json").write_text(json.dumps(pets()))
    (tmp_path / "pet.yaml").write_text(RECIPE)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("validate pet.yaml", "pet.yaml: valid"),
        ("graph pet.yaml", "pets.getPetById"),
        ("schema", '"const": "pets.getPetById"'),
        ("components", "Find a pet"),
        ("components --json", '"petId"'),
        ("components --markdown", "### `pets.addPet`"),
        ("components --markdown", "| `body` | object | required |\n| `body.name` | string | required |"),
    ],
)
def test_a_command_with_no_server_takes_a_connector(command, shown):
    done = CliRunner().invoke(app, [*command.split(), "--connector", "pets=pets.json"], catch_exceptions=False)

    assert done.exit_code == 0
    assert shown in done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["pets.json"], "should be `--connector NAME=FILE`"),
        (["pets=http://127.0.0.1:9/pets.json"], "takes a file, not a URL"),
        (["pets=none.json"], "none.json cannot be read"),
        (["pets=pets.json", "--connector", "pets=pet.yaml"], "names `pets` twice"),
    ],
)
def test_a_wrong_flag_is_explained(flags, message):
    with pytest.raises(BadValue, match=message):
        CliRunner().invoke(app, ["validate", "pet.yaml", "--connector", *flags], catch_exceptions=False)


def test_what_is_wrong_with_a_document_is_told_with_its_place(stockpot, tmp_path):
    (tmp_path / "odd.json").write_text(json.dumps(pets(more=[{"name": "tag", "in": "nowhere"}])))
    (tmp_path / "noted.json").write_text(f"// from the vendor\n{json.dumps(pets())}")

    odd, noted = (stockpot("validate", "pet.yaml", "--connector", f"pets={name}.json") for name in ("odd", "noted"))

    assert (odd.returncode, odd.stderr.startswith("odd.json: warning: paths.")) == (0, True)
    assert (noted.returncode, noted.stderr.startswith("noted.json:1: The document starts with a comment")) == (2, True)


def test_a_document_may_come_through_a_pipe():
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        json.dump(pets(), pipe)

    with os.fdopen(reading):
        done = CliRunner().invoke(app, ["validate", "pet.yaml", "--connector", f"pets=/dev/fd/{reading}"])

    assert (done.exit_code, done.stdout) == (0, "pet.yaml: valid\n")


def test_a_lone_run_is_given_its_connector_and_its_connection(stockpot, service, tmp_path):
    service.on("/pets/7", {"name": "Rex"})
    (tmp_path / "shop.yaml").write_text(f"type: bearer\nbaseUrl: {service.url}\ntoken: a-dummy-token\n")

    done = stockpot("run", "pet.yaml", "--connector", "pets=pets.json", "--connection", "shop=shop.yaml", "--json")

    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout)["output"] == {"name": "Rex"}
    assert service.requests[0].headers["authorization"] == "Bearer a-dummy-token"


def test_a_connections_file_that_cannot_be_read_is_not_shown(stockpot, tmp_path):
    (tmp_path / "shop.yaml").write_text("type: bearer\ntoken: *a-dummy-token\n")

    done = stockpot("run", "pet.yaml", "--connector", "pets=pets.json", "--connection", "shop=shop.yaml")

    assert done.returncode == 2
    assert done.stderr == "shop.yaml:2 is not valid YAML. Put the values in quotes.\n"
