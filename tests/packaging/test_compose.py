"""What can be known of the Compose file and the image without a Docker engine."""

import re
import subprocess
import sys
import tomllib

import pytest

from stockpot.process.settings import Settings
from tests.support.compose import FILE, VARIABLE, example_variables, load_compose, required_variables
from tests.support.recipes import ROOT

SERVICES = load_compose()["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_it_fits_the_published_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    checked = subprocess.run(command, capture_output=True, text=True)

    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_images_are_pinned_and_name_no_registry():
    images = [each["image"] for each in SERVICES.values() if "build" not in each]
    images += re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)

    assert [image for image in images if not re.fullmatch(r"(\w+/)?[\w-]+:\d+(\.\d+)+[\w-]*", image)] == []


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_not_root_and_is_checked_or_awaited(name):
    service = SERVICES[name]
    awaited_as = {
        each["depends_on"][name]["condition"] for each in SERVICES.values() if name in each.get("depends_on", ())
    }

    assert service["user"].split(":")[0] not in ("0", "root")
    if service["restart"] == "no":
        assert awaited_as == {"service_completed_successfully"}
    else:
        assert service["healthcheck"]["test"]
        assert awaited_as <= {"service_healthy"}


def test_only_the_gateway_can_be_opened_to_other_hosts():
    services = load_compose(STOCKPOT_LISTEN="0.0.0.0:80")["services"]

    assert {name: each["ports"] for name, each in services.items() if "ports" in each} == {
        "temporal": ["127.0.0.1:7233:7233"],
        "temporal-ui": ["127.0.0.1:8233:8080"],
        "gateway": ["0.0.0.0:80:8080"],
    }


def test_no_password_or_key_has_a_default():
    secret = re.compile(r"PASSWORD|PWD|_KEY|DATABASE_URL")
    values = [value for each in SERVICES.values() for name, value in each["environment"].items() if secret.search(name)]

    assert [value for value in values if value and "-for-tests" not in value] == []
    assert {example_variables()[name] for name in required_variables()} == {""}


def test_the_example_names_each_variable_and_no_other():
    assert set(example_variables()) == {name for name, _, _ in VARIABLE.findall(FILE.read_text()) if name}


def test_each_stockpot_variable_is_a_setting():
    given = {name for each in SERVICES.values() for name in each["environment"] if name.startswith("STOCKPOT_")}

    assert given <= {f"STOCKPOT_{name.upper()}" for name in Settings.model_fields}


def test_the_build_is_given_what_the_wheel_needs_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    code = project["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]

    assert rules[0] == "*"
    let_in = {rule[1:] for rule in rules if rule.startswith("!")}
    assert let_in == {*code, "LICENSE", "README.md", "constraints.txt", "pyproject.toml"}


def test_constraints_are_versions_that_any_machine_can_install():
    lines = (ROOT / "constraints.txt").read_text().splitlines()

    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
