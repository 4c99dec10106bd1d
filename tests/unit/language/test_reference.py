from stockpot.language.reference import reference_page
from tests.support.recipes import CATALOGUE, ROOT


def test_the_reference_page_is_what_the_models_say():
    built_in = {name: spec for name, spec in CATALOGUE.items() if name != "work"}

    assert (ROOT / "docs" / "reference.md").read_text() == reference_page(built_in), "run `make reference`"
