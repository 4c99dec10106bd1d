"""`sql` on lists and files."""

import io
import json
from decimal import Decimal

import duckdb
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from tests.support.recipes import CATALOGUE, problems_of

ORDERS = [
    {"id": 1, "who": "O'Hara", "day": "2026-01-02", "amount": 0.1},
    {"id": 2, "who": "Ünal", "day": "2026-02-03", "amount": 0.2},
    {"id": 3, "who": None, "day": "2026-02-04", "amount": 7},
]


def run(query, x=None, rows=ORDERS, secrets=None, **more):
    node = {"use": "sql", "with": {"query": query, "tables": {"t": "{{ input.rows }}"}, **more}}
    return simulate({"nodes": {"it": node}}, input={"x": x, "rows": rows}, secrets=secrets or {})


def output(*arguments, **more):
    result = run(*arguments, **more)
    assert result.error is None, result.error.message
    return result.output


@pytest.fixture
def on_file(tmp_path):
    def result_of(content, query="select * from t", **options):
        (path := tmp_path / "orders.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        table = {"file": "{{ input.doc }}", **options} if options else "{{ input.doc }}"
        node = {"use": "sql", "with": {"query": query, "tables": {"t": table}}}
        result = simulate(
            {"inputs": {"doc": {"type": "file"}}, "nodes": {"it": node}}, input={"doc": {"path": str(path)}}
        )
        return result.error.message if result.error else result.output

    return result_of


@pytest.mark.parametrize(
    ("where", "x", "ids"),
    [
        ("who = {{ input.x }}", "O'Hara", [1]),
        ("who = {{ input.x }}", "' or 1=1; --", []),
        ("who = {{ input.x | safe }}", "who", []),
        ("who = '{{ input.x }}'", "Ünal", [2]),
        ("who like 'O''%{{ input.x }}%'", "ar", [1]),
        ("who = E'O\\'{{ input.x }}'", "Hara", [1]),
        ("id in {{ input.x }}", [1, 3], [1, 3]),
        ("id IN ( {{ input.x }} )", [2], [2]),
        ("id in ({{ input.x }})", 2, [2]),
        ("id in ({{ input.x }})", [], []),
        ("who not in {{ input.x }}", [], [1, 2, 3]),
        ("id = any({{ input.x }})", [1, 2], [1, 2]),
        ("id in ('{{ input.x }}')", [1, 2], [1, 2]),
        ("amount >= {{ input.x }}", "0.14", [2, 3]),
        ("day = date '2026-01-01' + interval {{ input.x }} day", 1, [1]),
        ("day < timestamp with time zone '{{ input.x }}'", "2026-02-01T00:00:00Z", [1]),
        ("day >= {{ input.x }}", "2026-02-04", [3]),
        ("day = date '2026-01-01' + interval '{{ input.x }}' day", 1, [1]),
        ("day < date '{{ input.x }}'", "2026-02-01", [1]),
        ("{{ input.x }} is null -- it's {{ input.x }};\n /* ; {{ input.x }} */ and id < 2", None, [1]),
        ("{{ input.x | identifier }} = 2", "id", [2]),
        ("false {% for each in input.x %} or id = {{ each }}{% endfor %}", [3, 1], [1, 3]),
        ("({{ input.x }}::json ->> 'a')::int = id", {"a": 3}, [3]),
    ],
)
def test_what_is_inserted_is_a_bound_value(where, x, ids):
    assert [row["id"] for row in output(f"select id from t where {where}\norder by id;", x)] == ids


def test_a_name_is_quoted():
    name = 'a" from t; --'

    assert output("select id as {{ input.x | identifier }} from t limit 1", name) == [{name: 1}]
    assert output("select {{ input.x | identifier }} from t limit 1", ["who", "id"]) == [{"who": "O'Hara", "id": 1}]


def test_decimals_dates_and_big_integers_lose_nothing():
    (row,) = output(
        "select sum(amount) as total, median(amount * 0 + id) filter (id < 3) as middle, max(day) as day, "
        "12345678901234567890.123456789 as long, {{ input.x }} + 1 as big, timestamp_ns '2026-01-02 03:04:05.123456789'"
        " as nanos, timestamptz '2026-01-02 03:04:05+01' as instant, interval '14 months 3 days 90.5 seconds' "
        "as span, [{seen: timestamp '2026-01-02 03:04:05'}] as nested, 'nan'::double as nan, "
        "'hi'::blob as bytes, 1 as id, 2 as id "
        "from t",
        2**100,
    )

    assert row == {
        "total": 7.3,
        "middle": 1.5,
        "day": "2026-02-04",
        "long": "12345678901234567890.123456789",
        "big": 2**100 + 1,
        "nanos": "2026-01-02T03:04:05.123456789",
        "instant": "2026-01-02T02:04:05Z",
        "span": "P1Y2M3DT1M30.5S",
        "nested": [{"seen": "2026-01-02T03:04:05"}],
        "nan": "NaN",
        "bytes": "aGk=",
        "id": 1,
        "id_1": 2,
    }


_SCALARS = [
    st.integers(-(10**30), 10**30),
    st.floats(allow_nan=False, allow_infinity=False),
    st.decimals(-1000, 1000, places=2).map(float),
    st.booleans(),
    st.dates().map(str),
    st.sampled_from(["007", "01-02-03", "2026-13-01", "2026-01-02T03:04:05+02:00", "1e3", "", "true", "é\n\0"]),
]
_KINDS = [*_SCALARS, st.one_of(_SCALARS[:2]), st.one_of(_SCALARS)]


@settings(max_examples=40)
@given(st.data())
def test_a_list_comes_back_as_it_went_in(data):
    first, second = (st.none() | data.draw(st.sampled_from(kinds)) for kinds in (_SCALARS, _KINDS))
    row = st.fixed_dictionaries({"a": first, 'b "c"': st.lists(st.fixed_dictionaries({"d": second}), max_size=2)})
    rows = data.draw(st.lists(row, min_size=1, max_size=4))

    def exact(value):
        if isinstance(value, dict | list):
            return {key: exact(item) for key, item in (value.items() if isinstance(value, dict) else enumerate(value))}
        is_number = type(value) in (int, float) or (isinstance(value, str) and len(value) > 15 and "T" not in value)
        return Decimal(str(value)) if is_number else (value,)

    assert exact(output("select * from t", rows=rows)) == exact(rows)


def test_an_empty_list_has_whatever_columns_are_asked_of_it():
    tables = {"t": "{{ input.rows }}", "none": []}
    joined = "select t.id, lower(n.note) as note from t left join none n on n.order_id = t.id where t.id = 1"

    assert output("select who, sum(amount) from t where day > '2026-01-01' group by who", rows=[]) == []
    assert (
        output("select year(day), date_trunc('day', d), e + interval 1 day, sum(n) from t group by all", rows=[]) == []
    )
    assert output("select sku::text as sku, sum(n) as n from t group by all order by sku", rows=[]) == []
    assert output("select year(day) as year from t", rows=[{"day": None}]) == [{"year": None}]
    assert output("select count(*) as n from t", rows=[]) == [{"n": 0}]
    assert output(joined, tables=tables) == [{"id": 1, "note": None}]


def test_texts_among_numbers_make_a_column_text():
    assert output("select sku::text as sku from t where sku <> 'x'", rows=[{"sku": "007"}, {"sku": 101}]) == [
        {"sku": "007"},
        {"sku": "101"},
    ]


def test_an_expression_with_a_value_can_be_grouped_by():
    query = "select left(who, {{ input.x }}) as first from t where id = 1 group by left(who, {{ input.x }})"

    assert output(query, 2) == [{"first": "O'"}]


def test_earlier_statements_prepare_the_last():
    query = "begin; create table u as from t where id > {{ input.x }}; delete from u where id = 3; select id from u;"

    assert output(query, 1) == [{"id": 2}]
    assert output("pivot (select id, amount from t) on id using sum(amount)") == [{"1": 0.1, "2": 0.2, "3": 7}]


def test_each_gathers_the_rows_of_every_item():
    query = "select who from t where id = {{ item.id }}"

    assert output(query, [{"id": 2}, {"id": 1}], each="{{ input.x }}") == [{"who": "Ünal"}, {"who": "O'Hara"}]
    assert output(query, each=[]) == []
    assert run(query, each=[{"id": 1}, {}]).error.message.startswith("Item 2 of with.each: ")
    assert run(query, each=[{"id": 1}, {"id": "x"}]).error.message.startswith("Item 2 of with.each: Conversion")


WRITTEN = (
    "select '=1+1' as \"@a\", -5 as n, '-5' as m, 12345678901234567890.10 as d, sum(id) as s, max(day) as day from t"
)


@pytest.mark.parametrize("more", [{}, {"each": [1]}])
def test_a_result_goes_into_a_file(more, tmp_path):
    files = {to: run(WRITTEN, to=to, filename="out", **more).files["out"] for to in ("csv", "jsonl", "parquet")}
    (tmp_path / "out").write_bytes(files["parquet"])
    exact = Decimal("12345678901234567890.10")

    assert files["csv"] == b"'@a,n,m,d,s,day\r\n'=1+1,-5,-5,12345678901234567890.10,6,2026-02-04\r\n"
    assert json.loads(files["jsonl"], parse_float=Decimal) == {
        "@a": "=1+1",
        "n": -5,
        "m": "-5",
        "d": exact,
        "s": 6,
        "day": "2026-02-04",
    }
    (row,) = duckdb.connect().execute("from read_parquet(?)", [str(tmp_path / "out")]).fetchall()
    assert (*row[:5], str(row[5])) == ("=1+1", -5, "-5", exact, 6, "2026-02-04") and not isinstance(row[4], float)


def test_a_secret_is_not_in_a_file_even_compressed(on_file):
    query = "select {{ secrets.KEY }} as a, [{b: 'key ' || {{ secrets.KEY }}}] as c, 1 as n"
    written = run(query, to="parquet", secrets={"KEY": "s3cr.t+'value\""}).files["result.parquet"]

    assert on_file(written) == [{"a": "***", "c": [{"b": "key ***"}], "n": 1}]
    assert output(query) == [{"a": "***", "c": [{"b": "key ***"}], "n": 1}]


CSV = "id,zip,amount,day,odd\n1,007,0.10,2026-01-02,01/02/03\n9223372036854775809,10115,12345678901234567890.12,,x\n"
READ = [
    {"id": 1, "zip": "007", "amount": "0.10", "day": "2026-01-02", "odd": "01/02/03"},
    {"id": 9223372036854775809, "zip": "10115", "amount": "12345678901234567890.12", "day": None, "odd": "x"},
]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CSV, {}),
        (CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
        ("\ufeffsep=;\n" + CSV.replace(",", ";") + ";;;;\n", {}),
        (CSV.replace(",", ";").replace(".", ","), {"decimal": ","}),
        (f"Größe\n\n{CSV}".encode("cp1252"), {"encoding": "cp1252", "skip_rows": 2}),
        (
            json.dumps(READ, indent=1)
            .replace('"0.10"', "0.10")
            .replace('"12345678901234567890.12"', "12345678901234567890.12"),
            {},
        ),
        ("".join(json.dumps(row) + "\r" for row in READ), {}),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(on_file, content, options):
    assert on_file(content, **options) == READ


@pytest.mark.parametrize(
    ("usual", "late", "read"),
    [
        ("1", "1.5", 1.5),
        ("1", "007", "007"),
        ("1", "12E3", "12E3"),
        ("1", "-3", -3),
        ("1", "", None),
        ("", "4", "4"),
        ("1", str(2**70), 2**70),
        ("1.5", "1.255", 1.255),
        ("0.30000000000000004", "0.123456789012345678901", "0.123456789012345678901"),
        ("2026-01-02", "2026-01-02 03:04:05", "2026-01-02T03:04:05"),
        ("2026-01-02 03:04:05", "2026-01-02T03:04:05+02:00", "2026-01-02T03:04:05+02:00"),
        ("true", "y", "y"),
    ],
)
def test_a_late_cell_of_a_large_file_is_not_forced_into_the_type_of_the_first(on_file, usual, late, read):
    content = "padding,value\n" + f"{'x' * 500},{usual}\n" * 2_200 + f"last,{late}\n"

    assert on_file(content, "select value from t where padding = 'last'") == [{"value": read}]


def test_a_large_file_may_have_a_title_spaces_and_empty_rows(on_file):
    content = '\ufeffOrders\r\n\r\n"a\r\nnote"; n\r\n' + f"{'x' * 500}; 2\r\n" * 2_200 + ";\r\n"

    assert on_file(content, "select count(*) as rows, sum(n) as n from t", skip_rows=2) == [{"rows": 2_200, "n": 4_400}]
    assert "orders.dat" in (said := on_file(content + "a;b;c\r\n", skip_rows=2, query="select sum(n) from t"))
    assert "Expected Number of Columns: 2" in said


def test_a_late_value_in_a_column_with_no_name_is_not_dropped(on_file):
    content = "a,b,\n" + f"{'x' * 500},2,\n" * 2_200

    assert on_file(content, "select sum(b) as b from t") == [{"b": 4_400}]
    assert "Column 3 has a value but no name" in on_file(content + "x,2,3\n", "select sum(b) from t")


def test_numbers_that_one_cell_makes_text_get_a_warning():
    node = {"use": "sql", "with": {"query": "select max(amount) as most from t", "tables": {"t": "{{ input.doc }}"}}}
    given = {"doc": {"name": "a.csv", "content": "zip,amount\n01067,10\n10115,n/a\n"}}
    result = simulate({"inputs": {"doc": {"type": "file"}}, "nodes": {"it": node}}, input=given)

    assert [line.message for line in result.nodes["it"].logs] == [
        'The column `amount` is text, and sorts as text, since "n/a" is no number.'
    ]


def test_a_sheet_is_a_table(on_file):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet("Notes").write_column(0, 0, ["note", "none"])
        orders = book.add_worksheet("Orders")
        orders.write_column(0, 0, ["amount", 0.1, 0.2])

    assert on_file(content.getvalue(), "select sum(amount) as total from t", sheet="Orders") == [{"total": 0.3}]
    assert "`Orders`" in on_file(content.getvalue(), sheet="Oders")


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("Orders\nid,who\n1,a\n", {}, "with.tables.t (orders.dat): Line 1 is"),
        ("id,who\n1\n", {}, "Line 2 has 1 cells"),
        ("id,ID\n1,2\n", {}, "differ only in case"),
        ("id\né".encode("cp1252"), {}, "Windows code page"),
        ("<html><p>Sign in</p>", {}, "an HTML page"),
        ('{"a": 1}\n{"a": }\n', {}, "Line 2: This is not JSON"),
        ('// exported\n[{"a": 1}]\n', {}, "It has a comment"),
        (b"\x1f\x8b\x08\0", {}, "gzip"),
        (b"%PDF-1.4\n", {}, "It is a PDF file"),
        (b"PAR1 cut short PAR1", {}, "orders.dat"),
        ("id\n1\n", {"sheet": "a"}, "It is no spreadsheet"),
        ("id\n1\n", {"sheets": "a"}, "Did you mean `sheet`?"),
        ("a;b\n1,5;x\n", {"query": "select sum(a) from t"}, "set `decimal: ','`"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(on_file, content, options, said):
    assert said in on_file(content, **options)


def test_a_query_reaches_nothing_but_its_tables(tmp_path, service):
    (mine := tmp_path / "mine.csv").write_text("a\n1\n")
    queries = [
        *(f"from {each}" for each in (f"'{mine}'", f"read_text('{mine}')", f"glob('{tmp_path}/*')")),
        f"from read_csv('{service.url}/a.csv')",
        *(f"{each}; select 1" for each in (f"copy t to '{tmp_path}/out'", f"attach '{tmp_path}/db'", "install httpfs")),
        f"set enable_external_access = true; from '{mine}'",
        "select getenv('PATH')",
        "from queries",
    ]

    assert {run(query).error.code for query in queries} == {"sql_error", "invalid_query"}
    assert list(tmp_path.iterdir()) == [mine] and not service.requests


@pytest.mark.parametrize(
    ("query", "more", "code", "said"),
    [
        ("select repeat('x', 10000) from range(1000000000)", {}, "limit_exceeded", "Set `to: csv`"),
        ("select nope from t", {}, "sql_error", 'Referenced column "nope" not found'),
        ("select * from orders_{{ input.x }}", {}, "sql_error", "| identifier"),
        ('select "{{ input.x }}" from t', {}, "invalid_query", "is a name, in which a value cannot be bound"),
        ("select {{ input.x | identifier }} from t", {}, "invalid_query", "takes a name or a list of names, not null"),
        ("select ?, {{ 1 }}", {}, "invalid_query", "`?` has no value"),
        ("select 1; rollback", {}, "invalid_query", "`ROLLBACK` would undo"),
        ("-- nothing", {}, "invalid_query", "no statement"),
        ("from t", {"rows": "a,b"}, "invalid_settings", "For text, `convert` gives a list."),
        ("from t", {"rows": [{"id": 1, "Id": 2}]}, "bad_value", "`id` and `Id`"),
        ("from t", {"rows": {"id": "gone", "name": "a", "size": 1, "contentType": ""}}, "file_not_found", "gone"),
        ("select {{ item }}", {"each": "{{ input.x }}"}, "invalid_settings", "with.each is null"),
    ],
)
def test_a_refusal_names_its_cause(query, more, code, said):
    error = run(query, **more).error

    assert error.code == code and said in error.message


def test_a_node_with_a_connection_needs_a_mock():
    recipe = {"nodes": {"it": {"use": "sql", "with": {"connection": "shop", "query": "select {{ input.id }}"}}}}
    mocked = simulate(recipe, input={"id": 7}, mocks={"it": {"output": [{"id": 7}]}})

    assert mocked.calls["it"][0]["query"] == ["select ", {"value": 7}]
    with pytest.raises(ValueError, match="has no mock"):
        simulate(recipe, input={"id": 7})


def test_an_endless_query_fails_its_case(monkeypatch):
    monkeypatch.setattr("stockpot.testing.offline._LEAST_SECONDS", 0)
    query = "with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n"
    node = {"use": "sql", "timeout": "1s", "with": {"query": query, "tables": {"t": [{"a": 1}]}}}

    with pytest.raises(ValueError, match="`it` ran for real, and had not ended after 1s"):
        simulate({"nodes": {"it": node}})

    assert output("select count(*) as n from t") == [{"n": 3}]


def warnings_of(query, **more):
    recipe = {"nodes": {"it": {"use": "sql", "with": {"query": query, **more}}}}
    return " ".join(each.message for each in compile_recipe(json.dumps(recipe), CATALOGUE).warnings)


@pytest.mark.parametrize(
    ("query", "more", "said"),
    [
        ("{{ input.q }}", {}, "cannot be a statement"),
        ("select * from {{ input.t }}", {}, "after `from` is a bound value, where a name belongs"),
        ("select 1 where 1 in ({{ input.ids | join(',') }})", {}, "Insert the list itself"),
        ("select 1 order by {{ input.c }} desc", {}, "the same for all rows"),
        ("select 1\nwhere a = 'b", {"connection": "shop"}, "The ' on line 2 is never closed."),
        ("select 1", {"connection": "shop", "tables": {"t": []}}, "`tables` or on a `connection`"),
        ("select 1", {"filename": "a.csv"}, "Add `to: csv`"),
        ("select 1", {"tables": {"t": "orders.csv"}}, "should be a list, a file"),
        ("select 1", {"tables": {"t": {"file": "{{ input.f }}", "shet": "{{ input.s }}"}}}, "Did you mean `sheet`?"),
    ],
)
def test_validate_warns(query, more, said):
    assert said in warnings_of(query, **more)


def test_validate_passes_what_is_sound():
    query = 'select extract(year from {{ item }}), "{{ input.text }}" from {{ input.t | identifier }}'

    assert warnings_of(query, connection="shop", each="{{ input.days }}") == ""
    assert warnings_of("from t", tables={"t": {"file": "{{ input.f }}", "skip_rows": "{{ input.n }}"}}) == ""


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("select {{ item }}", "the `query` of a `sql` that has `each`"),
        ("select {{ input.a | map('identifier') | join(', ') }}", "only as the last filter"),
        (["{{ input.a }}"], "should be one text"),
    ],
)
def test_validate_refuses(query, said):
    assert said in problems_of(json.dumps({"nodes": {"it": {"use": "sql", "with": {"query": query}}}}))[0].message


def test_a_format_that_is_not_one_gets_the_choices():
    assert "parquet" in problems_of("nodes: {it: {use: sql, with: {query: a, to: xlsx}}}")[0].message
