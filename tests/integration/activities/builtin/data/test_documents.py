import pytest

from tests.support.api import expect
from tests.support.documents import pdf, unzipped, xlsx, zipped

EACH_FILE = """
inputs: {archive: {type: file}}
nodes:
  files: {use: convert, with: {value: "{{ input.archive }}", to: json}}
  each:
    use: foreach
    after: files
    with: {items: "{{ data }}"}
    nodes: {read: {use: convert, with: {value: "{{ item }}", to: json, on_bad_row: skip}}}
"""
REPORTS = """
nodes:
  each:
    use: foreach
    with: {items: [0, 1, 2, 3], batch: %s}
    nodes:
      page:
        use: extract
        with: {value: "<p>{{ item }} {{ secrets.PANTRY }}", fields: {line: p}}
      sheet: {use: convert, after: page, with: {to: xlsx, filename: "{{ item }}"}}
  all:
    use: convert
    after: each
    with: {to: zip, value: "{{ data + [{'name': 'key', 'content': secrets.PANTRY}] }}"}
  files: {use: convert, after: all, with: {to: json}}
  last: {use: convert, after: files, with: {value: "{{ data[3] }}", to: json}}
output: {zip: "{{ nodes.all }}", last: "{{ nodes.last }}"}
"""


def upload(api, name, content):
    return expect(201, api.post("/files", content=content, params={"name": name}))


def test_each_file_of_an_uploaded_archive_is_read_in_a_loop(api):
    archive = zipped({"a.xlsx": xlsx(["n"], [1]), "b.pdf": pdf("Leek"), "c.csv": "a,b\n1,2\n3\n"})

    run = api.finish(EACH_FILE, {"archive": upload(api, "all.zip", archive)})

    assert run["output"] == [[{"n": 1}], {"text": "Leek", "pages": ["Leek"]}, [{"a": "1", "b": "2"}]]
    assert "Line 3 has 1 cells" in str(api.node(run["id"], "each[2].read")["logs"])


@pytest.mark.parametrize("batch", ["false", 2])
def test_files_are_written_in_a_batch_and_hold_no_secret(api, unique, batch):
    api.put("/secrets/PANTRY", json={"value": "walnut and saffron"})
    api.push(unique, REPORTS % batch)

    output = api.output(unique)

    files = unzipped(api.get(f"/files/{output['zip']['id']}").content)
    assert output["zip"]["contentType"] == "application/zip"
    assert (list(files), files["key"]) == (["0.xlsx", "1.xlsx", "2.xlsx", "3.xlsx", "key"], b"***")
    assert b"<t>3 ***</t>" in unzipped(files["3.xlsx"])["xl/sharedStrings.xml"]
    assert output["last"] == [{"line": "3 ***"}]


def test_a_file_that_is_not_there_fails_its_node(api):
    file = {"id": "0" * 32, "name": "gone.xlsx", "size": 1, "contentType": "text/plain"}

    error = api.finish({"nodes": {"a": {"use": "convert", "with": {"value": file, "from": "xlsx", "to": "json"}}}})[
        "error"
    ]

    assert (error["code"], "no file" in error["message"]) == ("file_not_found", True)
