import pytest

from stockpot.errors import Invalid
from stockpot.testing import Suite, simulate

READS = """
inputs: {tables: {type: array, items: {type: file}}}
nodes: {rows: {use: convert, with: {value: "{{ input.tables[0] }}", to: json}}}
"""


def suite_in(folder):
    (folder / "a.yaml").write_text(READS)
    (folder / "a.test.yaml").write_text("cases:\n- name: a\n  input: {tables: [{path: t.csv}]}")
    return Suite.load(folder / "a.test.yaml")


def test_a_case_gives_a_file_by_its_content():
    assert simulate(READS, input={"tables": [{"name": "t.csv", "content": "a,b\n1,2"}]}).output == [
        {"a": "1", "b": "2"}
    ]


def test_a_case_gives_a_file_beside_it(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\né,2", encoding="utf-16")
    suite = suite_in(tmp_path)

    assert suite.run(suite.cases[0]).output == [{"a": "é", "b": "2"}]


def test_a_file_that_is_not_there_is_refused_with_its_line(tmp_path):
    with pytest.raises(Invalid, match="cannot be read: No such file") as refusal:
        suite_in(tmp_path)

    assert refusal.value.problems[0].line == 3


@pytest.mark.parametrize("schema", ["{type: file}", "{type: string, format: binary}"])
def test_an_approvals_mock_gives_a_file(schema):
    recipe = f"""
nodes:
  ask: {{use: approval, with: {{form: {{properties: {{table: {schema}}}}}}}}}
  rows: {{use: convert, after: ask.approved, with: {{value: "{{{{ data.values.table }}}}", to: json}}}}
"""
    decision = {"approve": True, "values": {"table": {"name": "t.csv", "content": "a,b\n1,2"}}}

    assert simulate(recipe, mocks={"ask": decision}).output == [{"a": "1", "b": "2"}]


def test_a_mock_gives_a_file():
    recipe = """
nodes:
  read: {use: mailbox, with: {connection: inbox}}
  rows: {use: sql, after: read, with: {tables: {t: "{{ data[0].attachments[0] }}"}, query: from t}}
"""
    mail = {"attachments": [{"$file": {"name": "a.csv", "content": "a,b\n1,2"}}]}

    assert simulate(recipe, mocks={"read": {"output": [mail]}}).output == [{"a": 1, "b": 2}]
    with pytest.raises(ValueError, match=r"`\$file` is"):
        simulate(recipe, mocks={"read": {"output": {"$file": "a.csv"}}})
