import random

import pytest
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.file_kinds import kind_of
from activities.builtin.data.formats.sheet_reader import read_sheet
from activities.builtin.data.formats.sheet_writer import write_sheet
from stockpot.errors import BadValue, LimitExceeded, StockpotError
from tests.support.documents import Bench, claiming, ods, pdf, unzipped, xlsx, zipped
from tests.support.recipes import shared_data

TABLE = (["id", "price"], ["007", 1.5], ["12", 3])
ROWS = [{"id": "007", "price": 1.5}, {"id": "12", "price": 3}]
COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(512, b"\0")


@pytest.fixture
def bench():
    return Bench()


def real(name):
    return (shared_data("files") / name).read_bytes()


def edited(content, part, old, new):
    parts = unzipped(content)
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def row(*cells, repeated=1):
    return f'<table:table-row table:number-rows-repeated="{repeated}">{"".join(cells)}</table:table-row>'


def cell(text, more=""):
    return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'


@pytest.mark.parametrize("format", [None, "xlsx", "xls", "ods"])
async def test_the_content_decides_which_spreadsheet_it_is(bench, format):
    assert await bench.convert(xlsx(*TABLE), from_=format, name="orders.csv") == ROWS
    assert bench.logs == []


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("date.xlsx", ["2021-01-02", "PT255H10M10S"]),
        ("date_1904.xlsx", ["2021-01-02", "PT255H10M10S"]),
        ("date.ods", ["2021-01-01T10:10:10", "10:10:10", "10:10:10.123456"]),
    ],
)
async def test_dates_are_iso_8601(bench, name, values):
    rows = await bench.convert(real(name))

    assert rows == [{"2021-01-01": value, "15": number} for number, value in enumerate(values, 16)]
    assert "Row 1 is taken for the header" in bench.logs[0]


async def test_formulas_give_their_saved_results(bench):
    assert await bench.convert(real("shared_formula_simple.xlsx"), "csv") == "1,2\r\n2,4\r\n3,6\r\n"


async def test_a_title_is_refused_with_the_rows_to_skip(bench):
    with pytest.raises(BadValue, match=r'Row 3 is "Note 1".*`skip_rows: 8`'):
        await bench.convert(real("header-row.xlsx"))
    with pytest.raises(BadValue, match="`skip_rows: 1`"):
        await bench.convert(xlsx(["Sales", "May"], [*"abc"], [1, 2, 3]), on_bad_row="skip")

    assert (await bench.convert(real("header-row.xlsx"), skip_rows=8))[0]["Column C"] == 3


def with_more_sheets(book, sheet):
    book.add_worksheet("2024").write_column(0, 0, ["year", 2024])
    book.add_worksheet("Last").write_column(0, 0, ["last", True])
    book.get_worksheet_by_name("2024").activate()
    sheet.hide()


@pytest.mark.parametrize(
    ("sheet", "rows"),
    [(None, [{"year": 2024}]), (2024, [{"year": 2024}]), (2, [{"last": True}]), ("orders ", ROWS)],
)
async def test_a_hidden_sheet_is_read_only_by_its_name(bench, sheet, rows):
    assert await bench.convert(xlsx(*TABLE, then=with_more_sheets), sheet=sheet) == rows
    assert ['also has "Last"' in line for line in bench.logs] == [True] * (sheet is None)


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("Visble", r'no sheet "Visble". Did you mean `Visible`.*"Hidden" \(hidden\)'),
        (0, "counted from 1"),
        ("Chart", "is a chart"),
    ],
)
async def test_a_wrong_sheet_is_refused_with_those_there_are(bench, sheet, message):
    with pytest.raises(BadValue, match=message):
        await bench.convert(real("any_sheets.xls"), sheet=sheet)


async def test_merged_cells_repeat_downwards(bench):
    merged = xlsx(["who", "n"], [None, 1], [None, 2], then=lambda _, sheet: sheet.merge_range("A2:A3", "Ann"))
    spanned = ods(
        row(cell("who"), cell("n")),
        row(cell("Ann", 'table:number-rows-spanned="2"'), cell("1")),
        row("<table:covered-table-cell/>", cell("2")),
    )

    assert await bench.convert(merged, "csv") == await bench.convert(spanned, "csv") == "who,n\r\nAnn,1\r\nAnn,2\r\n"
    with pytest.raises(BadValue, match="B1 above it is part of a merged cell"):
        await bench.convert(real("merge_cells.xlsx"))


async def test_an_error_cell_is_its_text_and_not_a_blank(bench):
    in_xlsx = xlsx(["n"], then=lambda _, sheet: sheet.write_formula("A2", "=1/0", None, "#DIV/0!"))
    in_ods = ods(row(cell("n")), row(cell("#DIV/0!", 'office:string-value="" calcext:value-type="error"')))
    # The record of the note in A5 becomes one of an error, of the same length.
    note, error = b"\xfd\x00\x0a\x00\x04\x00\x00\x00", b"\x05\x02\x0a\x00\x04\x00\x00\x00"
    before, _, after = real("any_sheets.xls").partition(note)
    in_xls = before + error + after[:2] + b"\x07\x01\0\0" + after[6:]

    for content in (in_xlsx, in_ods, in_xls):
        assert next(iter((await bench.convert(content))[-1].values())) == "#DIV/0!"


@pytest.mark.parametrize(
    "content",
    [
        xlsx(["n"], [1], ["=A2*2"]),
        xlsx(["n"], [1], then=lambda _, sheet: sheet.write_formula("A3", "=A2*2", None, "")),
        ods(row(cell("n")), row(cell("1")), row('<table:table-cell table:formula="of:=[.A2]*2"/>')),
    ],
    ids=["zero", "blank", "ods"],
)
async def test_a_formula_without_a_result_is_a_bad_row(bench, content):
    with pytest.raises(BadValue, match="A3 has a formula whose result is not saved"):
        await bench.convert(content)

    assert await bench.convert(content, "csv", on_bad_row="skip") == "n\r\n1\r\n"
    assert "Row 3 is skipped" in bench.logs[0]


async def test_a_long_integer_in_a_file_keeps_its_digits(bench):
    content = edited(xlsx(["id"], [77]), "xl/worksheets/sheet1.xml", b">77<", b">9007199254740993<")

    assert await bench.convert(content) == [{"id": 9007199254740993}]


async def test_skipped_rows_are_logged_and_counted(bench):
    content = xlsx(*TABLE, *[["1", 2, 3]] * 150)

    assert await bench.convert(content, on_bad_row="skip") == ROWS
    assert 'sheet "Orders": Row 4 is skipped. C4 has 3, beyond the header' in bench.logs[0]
    assert bench.logs[100:] == ["50 more warnings are left out, of 150 in all."]


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ([*TABLE, ["Total", 4.5]], "Row 4 is read as data"),
        ([*TABLE, [], ["Prices in euros"]], "Row 5 is read as data"),
        ([TABLE[0], [None, "EUR"], *TABLE[1:]], "Row 2 is read as data"),
    ],
)
async def test_a_row_that_may_be_no_data_is_logged(bench, rows, doubt):
    assert len(await bench.convert(xlsx(*rows))) == 3
    assert doubt in bench.logs[0]


@pytest.mark.parametrize(
    ("content", "given", "message"),
    [
        (xlsx(["a", "a "], [1, 2]), {}, "`a` twice, in A1 and B1"),
        (xlsx(["a", None, "c"], [1, 2, 3]), {"on_bad_row": "skip"}, "B2 has 2, but B1 has no name"),
        (xlsx(*TABLE, [1, 2, 3]), {}, "C4 has 3, beyond the header"),
        (xlsx(["Read me"], then=lambda book, _: book.add_worksheet().write_row(0, 0, "ab")), {}, "only a cover"),
        (xlsx(*TABLE)[:900], {"from_": "xlsx"}, "damaged or cut short"),
        (xlsx(*TABLE), {"from_": "csv"}, "set `from: xlsx`"),
        (xlsx(*TABLE), {"to": "text"}, "sent is xlsx, and xlsx converts to"),
        (COMPOUND + "EncryptedPackage\0".encode("utf-16-le"), {}, "protected by a password"),
        (ods(manifest="<manifest:encryption-data/>"), {}, "protected by a password"),
        (zipped({"xl/workbook.bin": ""}), {}, "xlsb"),
        (b"a;b\n1;2\n", {"from_": "xls"}, "is text, whatever its name says.*`from: csv`"),
        (b"a;b\n1;2\n", {"sheet": "A"}, "no spreadsheet"),
        (b"<table><tr><td>1</td></tr></table>", {"name": "a.xls"}, "is an HTML page"),
        ("<html><table>".encode("utf-16"), {"from_": "xls"}, "is an HTML page"),
        (b"", {"from_": "xlsx"}, "It is empty"),
        (None, {"from_": "xlsx"}, "the file is missing"),
        ("PK", {"from_": "xlsx"}, "`response: file`"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
async def test_a_refusal_names_the_cause(bench, content, given, message):
    with pytest.raises(BadValue, match=message):
        await bench.convert(content, **given)


async def test_an_xls_file_with_a_password_says_so(bench):
    content = real("any_sheets.xls").replace(b"\xe1\x00\x02\x00\xb0\x04", b"\x2f\x00\x02\x00\x01\x00")  # FILEPASS

    with pytest.raises(BadValue, match="protected by a password"):
        await bench.convert(content)


async def test_csv_saved_as_xls_is_read_as_csv(bench):
    assert await bench.convert(b"a\tb\n1\t2\n", name="orders.xls") == [{"a": "1", "b": "2"}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (claiming(xlsx(*TABLE), 2**31), "unpacks to 2,048 MiB"),
        (xlsx(then=lambda _, sheet: sheet.write("XFD1000", 1)), "1,000 rows and 16,384 columns"),
        (xlsx(*TABLE, then=lambda _, sheet: sheet.write("XFD1048576", 1)), "stray cell"),
        (ods(row(cell("x", 'table:number-columns-repeated="16000"'), repeated=1_000_000)), "stray cell"),
    ],
    ids=["packed", "far", "sparse", "repeated"],
)
async def test_a_bomb_is_refused(bench, content, message):
    with pytest.raises(LimitExceeded, match=message):
        await bench.convert(content)


async def test_a_large_file_is_refused_before_it_is_read(bench, monkeypatch):
    monkeypatch.setattr(bounds, "SHEET_BYTES", 100)

    with pytest.raises(LimitExceeded, match="for a spreadsheet"):
        await bench.convert(xlsx(*TABLE), from_="xlsx")


async def test_damage_anywhere_gives_rows_or_a_cause(bench):
    chance, codes = random.Random(1), set()
    for whole in (real("any_sheets.xls"), real("date.ods"), xlsx(*TABLE), pdf("Soup"), zipped({"a": "soup" * 50})):
        for _ in range(12):
            at = chance.randrange(len(whole))
            try:
                await bench.convert(whole[:at] + chance.randbytes(40) + whole[at + 40 :])
            except StockpotError as error:
                codes.add(error.code)

    assert "invalid_file" in codes
    assert "component_error" not in codes


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (xlsx(), "xlsx"),
        (ods(), "ods"),
        (COMPOUND + "Workbook\0".encode("utf-16-le"), "xls"),
        (COMPOUND + "WordDocument\0".encode("utf-16-le"), None),
        (zipped({}), "zip"),
        (pdf(), "pdf"),
        (b"PAR1....\4\0\0\0PAR1", "parquet"),
        (b"PAR1,PK\n%PDF-1,PAR1", None),
        (b"", None),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_files_kind(tmp_path, content, kind):
    (tmp_path / "file").write_bytes(content)

    assert kind_of(tmp_path / "file") == kind


async def test_written_text_is_neither_formula_nor_link_and_ids_keep_their_digits(bench):
    rows = [{"=a": "=1+1", "id": 2**63 + 1, "at": {"x": 123456789012}}, {"=a": "https://example.com", "id": 7}]

    file = await bench.convert(rows, "xlsx", sheet="May", filename="report")

    parts = unzipped(bench.contents[file["id"]])
    assert file["name"] == "report.xlsx"
    assert b"<f>" not in parts["xl/worksheets/sheet1.xml"]
    assert b"hyperlink" not in parts["xl/worksheets/sheet1.xml"]
    assert await bench.convert(file, sheet="May") == [
        {"=a": "=1+1", "id": "9223372036854775809", "at.x": 123456789012},
        {"=a": "https://example.com", "id": "7", "at.x": None},
    ]


@pytest.mark.parametrize(
    ("rows", "given", "message"),
    [([{"a": "x" * 40_000}], {}, 'Row 1 has 40,000 characters in "a"'), ([], {"sheet": "1/2"}, "Excel does not allow")],
    ids=["cell", "name"],
)
async def test_what_excel_cannot_hold_is_refused(bench, rows, given, message):
    with pytest.raises(StockpotError, match=message):
        await bench.convert(rows, "xlsx", **given)


texts = st.text("=+@{}<>r/&_x0D\r\n\t\1 é😀", min_size=1).filter(str.strip)
cells = texts | st.booleans() | st.integers(1 - 10**15, 10**15 - 1) | st.integers(-999, 999).map(lambda n: n / 8)


@seed(1)
@settings(max_examples=40, deadline=None)
@example(["<r><t>x</t></r>", "<r>&</r>", "{=1}", "_x000D_", " a\r\n"])
@given(st.lists(cells, max_size=8))
def test_what_is_written_is_read_back(tmp_path_factory, values):
    path, rows = str(tmp_path_factory.getbasetemp() / "written"), [{"value": each} for each in values]

    write_sheet(path, rows, None)

    assert read_sheet(path, "written") == rows
