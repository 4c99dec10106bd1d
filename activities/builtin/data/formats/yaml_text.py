"""YAML, read by the same rules as a recipe and written so that YAML 1.1 and 1.2 read the same."""

import io
import re
import sys

from ruamel.yaml import YAML
from ruamel.yaml.nodes import ScalarNode
from ruamel.yaml.representer import SafeRepresenter

from stockpot.errors import BadValue, Invalid
from stockpot.language.document import load
from stockpot.values import Json, limits

_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[^\W\d_][\w ./@-]*(?<! )", re.IGNORECASE)


def read_yaml(text: str) -> Json:
    try:
        document = load(text, limit=limits.VALUE_BYTES)
        if document.problems:
            raise Invalid(document.problems)
    except Invalid as error:
        placed = (f"Line {each.line}: {each.message}" if each.line else each.message for each in error.problems[:5])
        raise BadValue(" ".join(placed), code="invalid_yaml") from None
    return document.value


class _Representer(SafeRepresenter):
    def ignore_aliases(self, data: Json) -> bool:
        return True

    def text(self, text: str) -> ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if _PLAIN.fullmatch(text) else '"')

    def number(self, number: float) -> ScalarNode:
        # YAML 1.1 takes `1e+20`, with no point, for text.
        return self.represent_scalar("tag:yaml.org,2002:float", re.sub(r"^(-?\d+)e", r"\1.0e", repr(number)))


_Representer.add_representer(str, _Representer.text)
_Representer.add_representer(float, _Representer.number)


def write_yaml(value: Json) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer = _Representer
    yaml.default_flow_style = False
    yaml.width = sys.maxsize
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(value, text)
    return text.getvalue().removesuffix("...\n")
