"""Reads docker-compose.yml as Compose would, with the variables of a filled-in `.env.example`."""

import re

from ruamel.yaml import YAML

from tests.support.recipes import ROOT

FILE = ROOT / "docker-compose.yml"
VARIABLE = re.compile(r"\$\$|\$\{(\w+):([?-])([^}]*)\}")


def example_variables():
    return dict(re.findall(r"^(\w+)=(.*)$", (ROOT / ".env.example").read_text(), re.MULTILINE))


def required_variables():
    return {name for name, kind, _ in VARIABLE.findall(FILE.read_text()) if kind == "?"}


def load_compose(**given):
    variables = example_variables() | {name: f"{name}-for-tests" for name in required_variables()} | given

    def value(found):
        return (variables[found[1]] or found[3]) if found[1] else "$"

    def filled(node):
        if isinstance(node, dict):
            return {key: filled(item) for key, item in node.items()}
        if isinstance(node, list):
            return [filled(item) for item in node]
        return VARIABLE.sub(value, node) if isinstance(node, str) else node

    return filled(YAML(typ="safe").load(FILE.read_text()))
