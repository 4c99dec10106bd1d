import sys

import pytest

from stockpot import Context, component
from stockpot.components import component_of
from stockpot.errors import BadValue
from stockpot.loading.components import load_components


@component
def resize(url: str, from_: int = 1, json: bool = False, *, ctx: Context):
    """Makes it smaller."""
    return url


def test_the_signature_is_the_schema_and_the_function_stays_callable():
    spec = component_of(resize).spec

    assert (list(spec.settings["properties"]), spec.settings["required"]) == (["url", "from", "json"], ["url"])
    assert (spec.description, spec.reads_data) == ("Makes it smaller.", True)
    assert resize("u", ctx=None) == "u"


def test_settings_are_converted_or_refused_by_name():
    assert component_of(resize).arguments({"url": 5, "from": "2"}) == {"url": "5", "from_": 2}
    with pytest.raises(BadValue, match=r'with\.from is "wide"'):
        component_of(resize).arguments({"url": "u", "from": "wide"})


def test_a_control_components_name_is_taken():
    with pytest.raises(ValueError, match="cannot be named `delay`"):
        component(name="delay")(lambda: None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@pytest.mark.parametrize("source", ["activities.py", "activities"])
def test_a_users_own_activities_py_is_loaded_beside_ours(folder, source):
    (folder / "sibling_of_activities.py").write_text("WORD = 'hi'")
    (folder / "activities.py").write_text(
        "import stockpot, sibling_of_activities\n@stockpot.component\ndef mine(): ..."
    )

    assert {"mine", "http"} <= {each.spec.name for each in load_components([source])}


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "no file"),
        ("x = 1", "has no components"),
        ("\nimport nothing_like_it", r"ModuleNotFoundError.*own\.py:2"),
        ("import stockpot\n@stockpot.component\ndef http(): ...", "Two components are named `http`"),
    ],
)
def test_components_that_cannot_be_loaded_say_why(folder, code, message):
    if code:
        (folder / "own.py").write_text(code)

    with pytest.raises(BadValue, match=message):
        load_components(["own.py"])
