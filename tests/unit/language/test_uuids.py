from uuid import UUID

import pytest

from stockpot.errors import ExpressionError
from stockpot.language.expressions import Read, reads_of, render
from stockpot.secrets.derivations import derived_from

OWN, OTHER = "0b1f6c1e-6a0e-4d0b-9d55-3f1c2a7e8b90", "7c9e6679-7425-40de-944b-e07fc1f90ae7"
SETTINGS = ["{{ uuid() }}", "{{ uuid() }}", "{% for n in [1, 2] %}{{ uuid() | lower }} {{ uuid() }} {% endfor %}"]


def made(**names):
    return " ".join(render(SETTINGS, names)).split()


def test_every_call_differs_and_every_rendering_is_the_same():
    everywhere = [*made(uuid=OWN), *made(uuid=OWN, secrets={}), *made(uuid=OTHER)]

    assert len({OWN, OTHER, *everywhere}) == 2 + 3 * 6
    assert {UUID(each).version for each in everywhere} == {4}
    assert made(uuid=OWN) == everywhere[:6]


def test_what_is_made_of_a_secret_and_a_uuid_is_known_for_masking():
    settings = ["{{ uuid() }}", *["{{ (uuid() ~ secrets.KEY) | b64encode }}"] * 2]
    names = {"uuid": OWN, "secrets": {"KEY": "walnut"}}

    assert set(derived_from({"walnut": "KEY"}, settings, names)) == {"walnut", *render(settings, names)[1:]}


def test_a_call_reads_the_name_even_where_a_variable_hides_it():
    assert reads_of("{% for uuid in [1] %}{{ uuid() }}{% endfor %}") == [Read("uuid", None)]
    assert reads_of("{{ 'a' | uuid }}") == []


@pytest.mark.parametrize("template", ["{{ uuid('a') }}", "{{ uuid() }}"])
def test_a_call_that_cannot_work_points_to_the_filter(template):
    with pytest.raises(ExpressionError, match=r"write `value \| uuid`"):
        render(template, {})
