import re

import pytest
import typer
from rich.text import Text

from cli.main import app

STOCKPOT = typer.main.get_command(app)


def every(command, *words):
    yield pytest.param(words, command, id=" ".join(("stockpot", *words)))
    for name, each in getattr(command, "commands", {}).items():
        yield from every(each, *words, name)


@pytest.mark.parametrize(("words", "command"), list(every(STOCKPOT)))
def test_help_shows_a_value_for_just_the_options_that_take_one(words, command, capsys, monkeypatch):
    options = [each for each in command.params if each.param_type_name == "option"]
    monkeypatch.setenv("COLUMNS", "200")

    STOCKPOT.main([*words, "--help"], standalone_mode=False)

    shown = Text.from_ansi(capsys.readouterr().out).plain
    with_a_value = re.findall(r"^│[ *]+(-[\w-]+)(?: +-\w)? +(?:<.+>|[A-Z=]+\b)(?: {2}| │)", shown, re.MULTILINE)
    assert with_a_value == [each.opts[0] for each in options if not each.is_flag]
    assert re.search(r"--help +Show this", shown)
