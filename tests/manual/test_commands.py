"""cli.md has every command with its arguments and options, and no page uses one that does not exist."""

import re
import shlex
from collections import defaultdict

import pytest
import typer

from cli.main import app
from tests.manual.pages import MANUAL, page, spans

CLI = page("cli")
STOCKPOT = typer.main.get_command(app)
CONNECTION = set(spans(CLI.says("Commands that need a gateway use %s, else `STOCKPOT_URL`")))
OPTION = re.compile(r"(?<![\w-])(--?[a-z][\w-]*)(?: ([^\s\]\[-][^\s\]]*))?")


def leaves(command, *path):
    if not hasattr(command, "commands"):
        yield " ".join(path), command
    for name, each in getattr(command, "commands", {}).items():
        yield from leaves(each, *path, name)


COMMANDS = dict(leaves(STOCKPOT))


def parameters(command, kind):
    return [each for each in command.params if each.param_type_name == kind]


def flags_of(option):
    return [*option.opts, *option.secondary_opts]


def synopses():
    """All that the page writes after each command's name, in the row of the command and elsewhere."""
    found = defaultdict(list)
    for (title, *_), rows in CLI.tables():
        for cell, *_ in rows:
            if title.startswith("Option of"):
                found[spans(title)[0]] += spans(cell)
            elif title == "Command" or title.startswith("`stockpot "):
                for span in spans(cell):
                    name, rest = re.fullmatch(r"([a-z]+(?: [a-z]+)?) ?(.*)", span).groups()
                    found[" ".join([*title.split()[1:-1], name])] += [rest, *["--data DIR"] * ("†" in cell)]
    for name in spans(
        CLI.says("| starts a run and follows it to its end | %s take `--components FILE` and [`--connector NAME=FILE`]")
    ):
        found[name] += ["--components FILE", "--connector NAME=FILE"]
    return found


SYNOPSES = synopses()


def test_every_command_is_listed():
    assert SYNOPSES.keys() == COMMANDS.keys()


@pytest.mark.parametrize("name", COMMANDS)
def test_arguments(name):
    written = OPTION.sub("", SYNOPSES[name][0]).replace("[]", "").split()

    assert [(not each.startswith("["), "…" in each) for each in written] == [
        (each.required, each.nargs != 1) for each in parameters(COMMANDS[name], "argument")
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_options(name):
    """A value that is written out is the default, and so is the first of several."""
    options = parameters(COMMANDS[name], "option")
    by_flag = {flag: option for option in options for flag in flags_of(option)}
    written = [each for text in SYNOPSES[name] for each in OPTION.findall(text)]

    assert [flag for flag, _ in written if flag not in by_flag] == []
    assert [each.opts for each in options if not {*flags_of(each)} & {*dict(written), *CONNECTION}] == []
    for flag, shown in written:
        assert bool(shown) != by_flag[flag].is_flag, flag
        if shown and not shown.isupper() and by_flag[flag].default is not None:
            assert shown.partition("|")[0] == str(by_flag[flag].default), flag


def uses(page):
    """The words of each command in its scripts and its sentences, where `stockpot` may be left out."""
    for script in page.blocks("sh"):
        for line in re.findall(r"(?:^| )stockpot ([a-z].*)", script.replace("\\\n", ""), re.MULTILINE):
            yield shlex.split(line, comments=True)
    for span in spans(page.prose):
        first, *rest = span.split()
        if first == "stockpot" and rest and rest != [*rest[:1], "…"]:
            yield rest
        elif first in STOCKPOT.commands and rest and page != CLI:
            yield [first, *rest]


USES = [pytest.param(words, id=f"{each}: {' '.join(words)}") for each in MANUAL for words in uses(each)]


def test_the_pages_use_commands():
    assert len(USES) > 50


@pytest.mark.parametrize("words", USES)
def test_a_command_that_a_page_uses_exists(words):
    command, flags = STOCKPOT, {*STOCKPOT.params[0].opts} if words[0].startswith("-") else set()
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
        flags.update(flag for option in parameters(command, "option") for flag in flags_of(option))

    assert {word for word in words if word.startswith("-")} <= flags


def test_an_option_that_a_page_names_by_itself_exists():
    named = {span.split()[0] for each in MANUAL for span in spans(each.prose) if re.match(r"--\w", span)}
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in flags_of(option)}

    assert named
    assert named - flags == set()
