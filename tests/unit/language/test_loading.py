import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.errors import BadValue, Invalid
from stockpot.language.document import load
from stockpot.values.durations import format_duration, parse_duration
from tests.support.recipes import problems_of

CLEAN = "name: café\nnodes:\n  a: {use: set, with: {value: 1}}\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[Yes, No, on, 2026-01-01]", ["Yes", "No", "on", "2026-01-01"]),
        ("[true, False, ~, null, '1', !!str 2]", [True, False, None, None, "1", "2"]),
        (
            "[7615917337495251231, 1.5, 1e3, 0x10, 007, 12:30, 1_000]",
            [7615917337495251231, 1.5, 1e3, 16, "007", "12:30", "1_000"],
        ),
        ("{true: 1, 2: 3, on: 4}", {"true": 1, "2": 3, "on": 4}),
        ("a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}", {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}}),
        ('{\n\t"face": "\\ud83d\\ude00"\n}', {"face": "😀"}),
        ("---\na: 1\n---\n", {"a": 1}),
    ],
)
def test_scalars_mean_what_they_say(text, value):
    assert load(text).value == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_any_unicode_encoding_and_line_ending_reads_the_same(encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)).value == load(CLEAN).value


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (CLEAN.encode("cp1252"), None, "Line 1 has the byte 0xE9"),
        ("nodes:\n\ta: 1", 2, "tab"),
        ("nodes:\n  a:\n    use: set\n    with:\n      value: {{ input.x }}", 5, "needs quotes"),
        ("nodes:\n  a:\n    use: set\n    with:\n      value: \u201chello\u201d", 5, "curly quotes"),
        ("nodes:\n  a: {use: set, with: {value: 1}}\n  a: {use: set, with: {value: 2}}", 3, "`a` is repeated: line 2"),
        ('{"nodes": {"a": {"use": "fail"}},\n "nodes": {"b": {"use": "fail"}}}', 2, "`nodes` is repeated"),
        ("nodes: !!python/object:os.system {a: {use: fail}}", 1, "tag"),
        ("name:\u00a0a\nnodes: {}", 1, "no-break space"),
        ("nodes: *nothing", 1, "anchor"),
        ("a: 1\n---\nb: 2", 3, "several YAML documents"),
        ("", 1, "empty"),
        ("- a", 1, "should be an object"),
        ("a: " + "[" * 200 + "]" * 200, 1, "limit of 100 levels"),
        ("#" * (2 * 1024 * 1024 + 1), None, "limit of 2 MiB"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_names_its_cause_and_line(content, line, cause):
    (problem,) = problems_of(content)

    assert cause in problem.message
    assert problem.line == line


def test_aliases_cannot_explode():
    levels = "\n".join(f"l{n + 1}: &l{n + 1} [{', '.join([f'*l{n}'] * 9)}]" for n in range(30))

    with pytest.raises(Invalid, match=r"aliases expanded.*2 MiB"):
        load(f"l0: &l0 [lol]\n{levels}")


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
)


@given(json_values)
def test_json_is_read_alike_by_the_yaml_reader(value):
    text = json.dumps(value)

    assert load(text).value == load(f"# a comment makes it YAML\n{text}").value == value


@given(st.text(alphabet="ab:-[]{},&*!|>'\"%#? \n\t<", max_size=30))
def test_any_text_is_refused_with_a_message(text):
    assert all(problem.message for problem in problems_of(text))


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        (90, 90),
        ("3", 3),
        ("500ms", 0.5),
        ("1h30m", 5400),
        ("1h 30m", 5400),
        ("3d", 259_200),
        ("PT5M", 300),
        ("P1DT1S", 86_401),
    ],
)
def test_durations(written, seconds):
    assert parse_duration(written) == seconds == parse_duration(format_duration(seconds))


@pytest.mark.parametrize("written", [-1, "soon", "5 minutes", "P1M", "PT", "", True, None, 1e300])
def test_what_is_not_a_duration_is_refused(written):
    with pytest.raises(BadValue, match="not a duration"):
        parse_duration(written)
