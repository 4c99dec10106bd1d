import asyncio
from types import SimpleNamespace

import pytest

from activities.builtin.scripts.code import code
from stockpot.errors import BadValue, ComponentError, LimitExceeded


def run(source, data=None, log=None, **settings):
    ctx = SimpleNamespace(data=data, log=([] if log is None else log).append)
    return asyncio.run(code(source, **settings, ctx=ctx))


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("data + 1", 2),
        ("é = 'é'; é, data  # both", ["é", 1]),
        ("def twice(n):\r\n    return 2 * n\r\n\r\n[\r\n  twice(data)\r\n]\r\n", [2]),
        ("if data:\n    return{'a': None}\n'no'", {"a": None}),
        ("total = 1", None),
        ("import datetime\ndatetime.date(2026, 1, 2)", "2026-01-02"),
    ],
)
def test_the_output_is_the_last_expression_or_a_return(source, output):
    assert run(source, 1) == output


def test_big_integers_and_key_order_survive():
    output = run("{**data, 'm': data['z'] + step}", {"z": 2**70, "a": 0.1}, inputs={"step": 1})

    assert list(output.items()) == [("z", 2**70), ("a", 0.1), ("m", 2**70 + 1)]


def test_print_reaches_the_log_even_when_the_code_fails():
    log = []
    with pytest.raises(ComponentError):
        run("print('a', 1)\nprint('b', end='')\n1 / 0", log=log)

    assert log == ["a 1", "b"]


def test_one_print_is_one_entry_so_that_a_long_secret_is_scrubbed_whole():
    log = []
    run("print(key, 1, sep='-')\nprint()", log=log, inputs={"key": "top\nsecret"})

    assert log == ["top\nsecret-1", ""]


def test_only_the_last_lines_printed_are_kept():
    log = []
    run("for n in range(1000): print(n)", log=log)

    assert log == [str(n) for n in range(800, 1000)]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f():\n    return {}['k']\nf()", r"Line 2: KeyError: .*k.*\n    return \{\}\['k'\]"),
        ("a = 1\nb = (", "Line 2: SyntaxError"),
        ("open('notes.txt').read()", "Line 1: PermissionError.*no files"),
        ("import socket", "Line 1: ModuleNotFoundError.*no network"),
        ("\n{'a': 1}.keys()", "Line 2: TypeError: the result holds a dict_keys"),
        ("float('nan')", "Line 1: ValueError"),
        ("a = []\na.append(a)\na", "RecursionError"),
    ],
)
def test_an_error_gives_its_line_and_is_not_retried(source, message):
    with pytest.raises(ComponentError, match=message) as caught:
        run(source)

    assert (caught.value.code, caught.value.retry) == ("code_error", False)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("while True: pass", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("import time\ntime.sleep(5)", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("'a' * 10**9", {"memory_mib": 16}, "memory limit of 16 MiB"),
        ("a = ['x' * 9999]\nfor _ in range(40): a = [a, a]\na", {"memory_mib": 8, "time_limit": 2}, "limit of"),
        ("'a' * 17 * 2**20", {}, "limit of 16 MiB"),
    ],
)
def test_a_limit_names_itself_and_the_next_call_works(source, settings, message):
    with pytest.raises(LimitExceeded, match=message):
        run(source, **settings)

    assert run("1") == 1


def test_nothing_is_left_for_the_next_call():
    run("left = 1")

    with pytest.raises(ComponentError, match="NameError"):
        run("left")


@pytest.mark.parametrize("name", ["first-name", "class", "data"])
def test_an_input_needs_a_usable_name(name):
    with pytest.raises(BadValue, match=f"`{name}` in `inputs`"):
        run("1", inputs={name: 1})


async def test_more_calls_than_processes():
    calls = (code("data", ctx=SimpleNamespace(data=number)) for number in range(20))

    assert await asyncio.gather(*calls) == list(range(20))
