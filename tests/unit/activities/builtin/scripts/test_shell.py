import json
import subprocess
from pathlib import Path

import psutil
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from activities.builtin.scripts.commands.quoting import VALUE, script_of, variable
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from tests.support.programs import needed
from tests.support.recipes import CATALOGUE, problems_of


@pytest.fixture(autouse=True)
def _allowed(monkeypatch):
    monkeypatch.setenv("STOCKPOT_ALLOW_SHELL", "true")


def node_of(command, **more):
    return {"use": "shell", "with": {"command": command, **more}}


def run(command, x=None, secrets=None, **more):
    recipe = {"nodes": {"it": node_of(command, **more)}}
    return simulate(recipe, input={"x": x}, secrets=secrets or {}, mocks={"it": {"real": True}})


def warnings_of(command, **more):
    compiled = compile_recipe(json.dumps({"nodes": {"it": node_of(command, **more)}}), CATALOGUE)
    return " ".join(each.message for each in compiled.warnings)


PLACES = {
    'all=a·; show "${all%·}"': "[a]",
    "show ·": "[·]",
    "show '·' \"·\"": "[·][·]",
    "show a·b 'a · b' \"a · b\" a'·'\"·\"": "[a·b][a · b][a · b][a··]",
    'show "it\'s ·" \'say "·"\' \\\'· \\"·': '[it\'s ·][say "·"][\'·]["·]',
    'show "$(show · \'·\' "·")" "`show ·`"': "[[·][·][·]][[·]]",
    'show "$(case a in a) show ·;; esac) ·"': "[[·] ·]",
    'show "$( (show ·) )" $((1 + (2))) ·': "[[·]][3][·]",
    'show ${none:-·} "${none:-·}" "${none:-\'·\'}"': "[·][·]['·']",
    'show $· "$·" \\· "\\·"': "[$·][$·][\\·][\\·]",
    "# it's · here\nshow a#b · # \"·\nshow $# ·": "[a#b][·][0][·]",
    'cat <<END; show ·\nit\'s "·" $((1+1))\nEND\nshow ·': 'it\'s "·" 2\n[·][·]',
    "cat <<-'END'\n\t$HOME `a` \\ ·\n\tEND\nshow '·'": "$HOME `a` \\ ·\n[·]",
    'f() { show "$@" ·; }; set -- a; IFS=a; f ·': "[·][·]",
}


@settings(max_examples=15)
@given(st.text("a '\"\\$`;&|*?~#(){}<>\n\t-é", max_size=12))
@example("")
@example("'; touch pwned; \"$(touch pwned)` *\nEND\n_end_of_document_\n")
@pytest.mark.parametrize("program", ["sh", "bash"])
def test_a_value_is_one_word_wherever_it_stands(program, value):
    script = script_of("\n".join(PLACES).replace("·", VALUE))
    values = {variable(number): value for number in range(1, script.count + 1)}
    command = [needed(program), "-c", f"show() {{ printf '[%s]' \"$@\"; }}\n{script.text}"]
    done = subprocess.run(command, env={"PATH": "/usr/bin:/bin", **values}, capture_output=True, text=True)

    assert (done.stderr, done.stdout) == ("", "".join(PLACES.values()).replace("·", value))


def test_values_of_any_type_are_words_and_statements_can_repeat_them():
    command = "printf '[%s]' {{ input.x }} {% for each in input.x %}'{{ each }}' {% endfor %}$(({{ input.x.0 }} + 1))"

    assert run(command, [1, "a b", None]).output["stdout"] == '[[1,"a b",null]][1][a b][null][2]'


def test_a_first_line_names_the_shell_and_a_number_is_decimal():
    command = "#!/usr/bin/env bash\nset -o pipefail\n[[ {{ input.x }} -gt 9 ]] && echo $(({{ input.x }} + 1))"

    assert run(command, "010").output["stdout"] == "11\n"
    assert "only whole numbers" in run(command.partition(" && ")[0], "a[$(ls)]").error.message
    assert "only whole numbers" in run("#!/bin/bash\nif (( {{ input.x }} > 1 )); then :; fi", "a[$(ls)]").error.message


def test_it_has_its_own_folder_and_none_of_the_environment(monkeypatch):
    monkeypatch.setenv("STOCKPOT_MASTER_KEY", "not for commands")
    output = run("ls -A; echo {{ input.x }} >&2; env", "hidden", env={"COUNT": 3, "NONE": None}).output
    seen = dict(line.split("=", 1) for line in output["stdout"].splitlines())

    assert seen.keys() - {"SHLVL", "_", "OLDPWD"} == {
        *("PATH", "HOME", "TMPDIR", "LANG", "PWD", "PYTHONUNBUFFERED", "IDEMPOTENCY_KEY", "COUNT")
    }
    assert (seen["COUNT"], output["stderr"], output["exitCode"], output["files"]) == ("3", "hidden\n", 0, [])
    assert not Path(seen["PWD"]).exists()


def test_files_go_in_and_come_out(tmp_path):
    (tmp_path / "outside.txt").write_text("not an output")
    node = node_of(
        f"mkdir -p out/deep; ./join.sh > out/deep/all.txt; cp data/a.json b.txt; ln -s {tmp_path}/outside.txt c.txt",
        stdin="{{ input.doc }}",
        files={"join.sh": "#!/bin/sh\ncat - copy data/a.json", "copy": "{{ input.doc }}", "data/a.json": {"a": 1}},
        outputs=["**/*.txt", "b.txt", "*.pdf"],
    )
    recipe = {"inputs": {"doc": {"type": "file"}}, "nodes": {"it": node}}
    result = simulate(recipe, input={"doc": {"name": "doc.md", "content": "é "}}, mocks={"it": {"real": True}})

    assert [file["name"] for file in result.output["files"]] == ["b.txt", "all.txt"]
    assert result.files["all.txt"].decode() == 'é é {"a":1}'
    assert [line.message for line in result.nodes["it"].logs] == ['No file matches "*.pdf" in `outputs`.']


def test_a_non_zero_exit_fails_once_with_what_it_said():
    result = run("echo begun; printf 'no leeks' >&2; exit 3", stdin="x" * 2**20)

    assert (result.error.code, result.error.message) == ("shell_failed", "The command exited with code 3. no leeks")
    assert result.error.details == {"exitCode": 3, "stdout": "begun\n", "stderr": "no leeks"}
    assert {(each.level, each.message) for each in result.nodes["it"].logs} == {
        ("info", "begun"),
        ("warning", "no leeks"),
    }
    assert result.nodes["it"].attempts == 1


def test_what_it_leaves_running_is_ended():
    assert not psutil.pid_exists(int(run("setsid sleep 600 & echo $!").output["stdout"]))


def test_a_secret_is_in_no_log_output_or_file():
    secret = "first\nsecond-half"
    result = run("echo {{ secrets.KEY }} | tee kept; echo done", secrets={"KEY": secret}, outputs="kept")

    assert (result.output["stdout"], result.files["kept"]) == ("***\ndone\n", b"***\n")
    assert [line.message for line in result.nodes["it"].logs] == ["***", "done"]
    assert (
        run("printf %s {{ secrets.KEY }} | base64", secrets={"KEY": "abcdefghi" * 12}).output["stdout"] == "***\n***\n"
    )


@pytest.mark.parametrize(
    ("command", "more", "code", "said"),
    [
        ("yes", {}, "limit_exceeded", "stdout is over the limit of 6 MiB"),
        ("echo {{ input.x }}", {"x": "x" * 2**17}, "limit_exceeded", "Value 1 in with.command is over"),
        ("echo {{ input.x }}", {"x": "a\0"}, "bad_value", "zero byte"),
        ("echo $(({{ input.x }}))", {"x": "a[$(ls)]"}, "bad_value", "only whole numbers"),
        ("true", {"files": "{{ input.x }}", "x": {"../up": "text"}}, "invalid_settings", "not a path within"),
        ("true", {"files": {"a": "1", "a/b": "2"}}, "invalid_settings", '"a/b" cannot be written'),
        ("true", {"files": ["text"]}, "invalid_settings", "which is no file"),
        ("true", {"outputs": "/etc/*"}, "invalid_settings", "not a path within"),
        ("seq 1001 | xargs touch", {"outputs": "*"}, "limit_exceeded", "1,001 files"),
        ("cat", {"stdin": {"id": "gone", "name": "a", "size": 1, "contentType": ""}}, "file_not_found", "gone"),
        ("{{ input.x }}", {"x": "echo hi"}, "shell_failed", "code 127"),
    ],
)
def test_a_refusal_names_its_cause(command, more, code, said):
    error = run(command, **more).error

    assert error.code == code and said in error.message


def test_it_is_off_unless_allowed_and_needs_a_mock(monkeypatch):
    monkeypatch.delenv("STOCKPOT_ALLOW_SHELL")
    recipe = {"nodes": {"it": node_of("rm {{ input.x }}")}}
    mocked = simulate(recipe, input={"x": "a b"}, mocks={"it": {"output": {"stdout": ""}}})

    assert mocked.calls["it"] == [{"command": ["rm ", {"value": "a b"}]}]
    assert run("true").error.code == "shell_disabled"
    with pytest.raises(ValueError, match="has no mock"):
        simulate(recipe, input={"x": 1})


@pytest.mark.parametrize(
    ("command", "more", "said"),
    [
        ("true\necho 'a {{ input.x }}", {}, "The quote `'` on line 2 is never closed."),
        ("{{ input.x }}", {}, "can only name a program"),
        ('bash -c "echo {{ input.x }}"', {}, "`bash -c` runs the inserted value as code"),
        ("bash <<'END'\ntrue\necho {{ input.x }}\nEND", {}, "`bash` runs the inserted value as code"),
        ("#!/usr/bin/python3\nprint(1)", {}, "names no shell"),
        ("true", {"env": {"A-B": 1}}, "not a variable's name"),
        ("true", {"outputs": ["../*"]}, "not a path within"),
    ],
)
def test_validate_warns(command, more, said):
    assert said in warnings_of(command, **more)


def test_validate_passes_a_sound_command_and_refuses_one_that_is_no_text():
    assert warnings_of("sh -c 'echo \"$1\"' sh {{ input.x }}", files="{{ input.y }}", env="{{ input.z }}") == ""
    assert warnings_of("python3 - <<END\nprint(1)\nEND\necho {{ input.x }}") == ""
    assert "{% raw %}" in problems_of("nodes: {a: {use: shell, with: {command: 'ps {{.Names}}'}}}")[0].message
    assert "should be one text" in problems_of("nodes: {a: {use: shell, with: {command: [ls, -l]}}}")[0].message
