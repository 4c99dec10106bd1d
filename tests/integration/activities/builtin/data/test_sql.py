"""`sql` on PostgreSQL and MariaDB."""

import asyncio
import io
import json
from decimal import Decimal
from types import SimpleNamespace

import duckdb
import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from activities.builtin.data.sql import sql
from stockpot.connections.checking import read_definition
from stockpot.errors import ComponentError
from stockpot.language.bound import render_for_each
from stockpot.language.expressions import Budget
from stockpot.language.expressions.evaluate import render_parts
from stockpot.secrets.scrubbing import Scrubber
from tests.support.api import expect
from tests.support.databases import PASSWORD, only_on
from tests.support.deployment import Deployment, free_port
from tests.support.mail_servers import SmtpServer
from tests.support.pages import send, visit
from tests.support.recipes import ROOT
from tests.support.tls_proxy import SERVER_NAME
from tests.support.waiting import eventually

ORDERS = "CREATE TABLE orders (id BIGINT PRIMARY KEY, who VARCHAR(99), amount DECIMAL(30, 10), day DATE)"
ADD = "insert into orders (id, who) values ({{ item.id }}, {{ item.who | default(none) }})"
SLEEP = {"postgresql": "pg_sleep", "mysql": "sleep"}


async def ask(url, query, x=None, each=None, log=None, **settings):
    """The component by itself. A file is its content."""

    async def server(*_):
        definition = read_definition({"type": "database", "url": url})
        return SimpleNamespace(definition=definition, addresses=lambda: asyncio.sleep(0, ["127.0.0.1"]))

    async def save(name, chunks, content_type):
        return b"".join([chunk async for chunk in chunks])

    ctx = SimpleNamespace(_server=server, _scrubber=Scrubber(), files=SimpleNamespace(save=save))
    ctx.log, names = lambda line, _: log is not None and log.append(line), {"x": x}
    parts = render_parts(query, names, Budget()) if each is None else render_for_each(query, "", each, names, Budget())
    return await sql(parts, connection="shop", each=each, **settings, ctx=ctx)


async def refusal(*arguments, **settings):
    with pytest.raises(ComponentError) as refused:
        await ask(*arguments, **settings)
    return refused.value


@pytest.fixture
def url(database):
    database.ask(ORDERS)
    database.ask("INSERT INTO orders VALUES (1, 'O''Hara', 0.1, '2026-01-02'), (2, 'Ünal 🍲', 0.2, '2026-02-03')")
    return database.url()


async def test_what_is_inserted_is_a_bound_value(url):
    cases = [
        ("who = {{ x }}", "Ünal 🍲", [2]),
        ("who = {{ x }}", "\\' or 1=1; -- ", []),
        ("who like '%{{ x }}%'", "'Ha", [1]),
        ("id in {{ x }}", [2, 2**40], [2]),
        ("id in ({{ x }})", [], []),
        ("id not in {{ x }}", [], [1, 2]),
        ("id in {{ x }}", list(range(2, 70_000)), [2]),
        ("day in {{ x }}", ["2026-01-02"], [1]),
        ("who not in ({{ x }})", ["O'Hara", '"\\,{}'], [2]),
        ("amount = {{ x }}", 0.1, [1]),
        ("day = date '2026-01-01' + interval '{{ x }}' day", 1, [1]),
        ("day > date '{{ x }}'", "2026-02-01", [2]),
        ("{{ x }} is null or who = {{ x }}", None, [1, 2]),
        ("concat(who, {{ x }}) like '%a!' /* {{ x }} */ -- it's; {{ x }}", "!", [1]),
        ("id = 1-{{ x }}", -1, [2]),
        ("{{ x | identifier }} = 1", "id", [1]),
    ]
    for where, x, ids in cases:
        rows = await ask(url, f"select id from orders where {where}\norder by id limit {{{{ 5 }}}}", x)
        assert [row["id"] for row in rows] == ids, where
    grouped = "select left(who, {{ x }}) as a from orders group by left(who, {{ x }}) order by 1 limit {{ '1' }}"
    assert await ask(url, grouped, 1) == [{"a": "O"}]
    assert await ask(url, "set transaction isolation level serializable; select 1 as a") == [{"a": 1}]
    assert await ask(url, "select 1 as {{ x | identifier }}", 'a`"; b') == [{'a`"; b': 1}]


async def test_decimals_dates_and_big_integers_lose_nothing(url):
    long, big = "12345678901234567890.0123456789", 2**63 - 1
    adding = "insert into orders values ({{ x.0 }}, {{ x.1 }}, {{ x.2 }}, {{ x.3 }})"

    assert await ask(url, "select sum(amount) as total from orders") == [{"total": 0.3}]
    assert await ask(url, adding, [big, "a\\b\n", long, "2026-03-04"]) == {"rowCount": 1}
    assert await ask(url, "select *, id from orders where id > 1 order by 1") == [
        {"id": 2, "who": "Ünal 🍲", "amount": "0.2000000000", "day": "2026-02-03", "id_1": 2},
        {"id": big, "who": "a\\b\n", "amount": long, "day": "2026-03-04", "id_1": big},
    ]


@only_on("postgresql")
async def test_the_types_of_postgresql(url):
    columns = {
        "timestamptz '2026-01-02 03:04:10.50+01'": "2026-01-02T02:04:10.5Z",
        "timestamptz '2026-01-02 03:04:10Z'": "2026-01-02T03:04:10Z",
        "array[timestamp '2026-01-02 03:04:05', 'infinity']": ["2026-01-02T03:04:05", "infinity"],
        "interval '14 months 3 days 90.5 seconds'": "P1Y2M3DT1M30.5S",
        "'{\"a\": [1.5, 12345678901234567890.5]}'::jsonb": {"a": [1.5, "12345678901234567890.5"]},
        "array['NaN', '-inf']::float8[]": ["NaN", "-Infinity"],
        "'NaN'::numeric": "NaN",
        "'hi'::bytea": "aGk=",
        "int4range(1, 3)": "[1,3)",
        "{{ [1, 2.5] }}": [1, 2.5],
        "{{ ['a', none] }}": ["a", None],
        "{{ ['a'] }}::jsonb": ["a"],
        "{{ 2 ** 70 }} + {{ 30000 }} * {{ 30000 }}": 2**70 + 9 * 10**8,
        "$x$;'$x$": ";'",
    }
    (row,) = await ask(url, f"select {', '.join(columns)}")

    assert list(row.values()) == list(columns.values())


@only_on("postgresql")
async def test_a_list_is_json_or_an_array_as_its_place_wants(url, database):
    database.ask("CREATE TABLE t (a JSONB, b DATE[], c TEXT)")
    lists = [{"a": each, "b": ["2026-01-02"] * len(each)} for each in ([], ["a"], [{"b": 1}])]
    adding = "insert into t values ({{ item.a }}, {{ item.b }}, {{ 'c' }}) returning a, b"

    assert await ask(url, adding, each=lists) == lists
    assert await ask(url, "select * from jsonb_to_recordset({{ x }}) as r(b int)", []) == []
    assert await ask(url, "select unnest({{ x }}) as a, {{ none }} is null as b", ["a"]) == [{"a": "a", "b": True}]
    assert await ask(url, "select {{ x }} as a", []) == [{"a": []}]
    assert await ask(url, "select 'NaN'::float8 as a", to="csv") == b"a\r\nNaN\r\n"
    routine = "create function two() returns int begin atomic select case when true then 2 end; end; select two()"
    assert await ask(url, routine) == [{"two": 2}]


async def test_an_error_that_cuts_a_secret_short_shows_none_of_it(url, database):
    secret = "key_" + "AbCd" * 25
    database.ask("CREATE TABLE t (a VARCHAR(200) UNIQUE, b INT NOT NULL)")
    for query in ("select 1 1, {{ x }}", "insert into t values ({{ x }}, 1), ({{ x }}, null), ({{ x }}, 1)"):
        said = Scrubber([secret]).text((await refusal(url, query, secret)).message)
        assert "AbCd" not in said and b"AbCd".hex() not in said


@only_on("mysql")
async def test_the_types_and_modes_of_mysql(url, database):
    database.ask("CREATE TABLE t (a DATETIME(6), b TIME, c BLOB, d BIT(3), e BIGINT UNSIGNED, f DOUBLE, g BOOL)")
    database.ask(f"INSERT INTO t VALUES ('2026-01-02 03:04:05.000006', '-100:00:01', 'hi', 5, {2**64 - 1}, 0.1, true)")
    (row,) = await ask(url, "select * from t # it's")
    text = "\\'); select 2; -- \"é"

    assert list(row.values()) == ["2026-01-02T03:04:05.000006", "-100:00:01", "aGk=", 5, 2**64 - 1, 0.1, 1]
    assert await ask(url, "select 'a\\'{{ x }}' as a, \"{{ x }}\" as b", text) == [{"a": f"a'{text}", "b": text}]
    assert await ask(url, "set sql_mode = 'NO_BACKSLASH_ESCAPES'; select {{ x }} as a", text) == [{"a": text}]
    await ask(url, "create procedure two() begin set @a = 2; select @a + 0 as a; end")
    assert await ask(url, "begin not atomic if 1 then set @b = 1; end if; end; call two()") == [{"a": 2}]
    await ask(url, "select id from orders where id in ({{ x }})", "1,2", log=(log := []))
    assert "Truncated incorrect" in log[0]


async def test_each_is_one_transaction(url, database):
    failure = await refusal(url, ADD, each=[{"id": 3}, {"id": 1}])

    assert (failure.code, failure.retry, failure.details["sqlstate"][:2]) == ("sql_error", False, "23")
    assert failure.message.startswith("Item 2 of with.each: ")
    assert database.ask("SELECT count(*) FROM orders") == [(2,)]
    assert await ask(url, ADD, each=[{"id": 3}, {"id": 4, "who": "b"}]) == {"rowCount": 2}
    assert await ask(url, f"{ADD} returning id", each=[{"id": 5}, {"id": 6}]) == [{"id": 5}, {"id": 6}]
    assert (await ask(url, ADD, each=[]), await ask(url, f"{ADD} returning id", each=[])) == ({"rowCount": 0}, [])


async def test_several_statements_are_one_transaction(url, database):
    await refusal(url, "begin; delete from orders; commit; select nope;")
    too_much = await refusal(url, "delete from orders returning repeat('x', 9000000)")

    assert too_much.code == "limit_exceeded"
    assert await ask(url, "delete from orders where id = {{ x }}; update orders set id = id", 1) == {"rowCount": 1}
    assert await ask(url, "select id from orders where id = 1") == []


async def test_a_result_goes_into_a_file(url, tmp_path):
    query = "select id, concat('=', who) as who, amount, day from orders where id <= {{ x }}"
    (tmp_path / "out").write_bytes(await ask(url, query, 1, to="parquet"))
    (row,) = duckdb.connect().execute("from read_parquet(?)", [str(tmp_path / "out")]).fetchall()

    assert await ask(url, query, 1, to="csv") == b"id,who,amount,day\r\n1,'=O'Hara,0.1000000000,2026-01-02\r\n"
    assert await ask(url, query, 0, to="csv") == b"id,who,amount,day\r\n"
    assert json.loads(await ask(url, query, 1, to="jsonl"))["amount"] == 0.1
    assert (*row[:3], row[3].year) == (1, "=O'Hara", Decimal("0.1"), 2026)
    assert (await ask(url, query, 0, to="parquet")).startswith(b"PAR1")
    assert await ask(url, "delete from orders", to="csv") == {"rowCount": 2}


async def test_only_a_failure_to_connect_that_may_pass_is_retried(database):
    wrong = await refusal(database.url(password="not-the-password"), "select 1")
    unknown = await refusal(database.url() + "x", "select 1")
    away = await refusal(database.url().replace(str(database.server.port), str(free_port())), "select 1")

    assert [(each.code, each.retry) for each in (wrong, unknown, away)] == [
        *[("database_refused", False)] * 2,
        ("database_unreachable", True),
    ]
    assert "`shop`" in wrong.message and "cook" in wrong.message and "not-the-password" not in wrong.message


@only_on("postgresql")
async def test_tls_that_is_required_is_not_done_without(database):
    assert "SSL was required" in (await refusal(database.url(options="?sslmode=require"), "select 1")).message


@only_on("mysql")
async def test_a_certificate_is_checked_against_the_name_and_not_the_address(database, monkeypatch):
    query, verified = "show status like 'Ssl_version'", "?sslmode=verify-full"

    assert "certificate" in (await refusal(database.url(SERVER_NAME, options=verified), query)).message
    monkeypatch.setenv("SSL_CERT_FILE", str(database.server.folder / "ca.pem"))
    assert not (await refusal(database.url("other.test", options=verified), query)).retry
    for options, version in {verified: "TLSv1.3", "": "TLSv1.3", "?sslmode=disable": ""}.items():
        assert (await ask(database.url(SERVER_NAME, options=options), query))[0]["Value"] == version


@pytest.fixture(scope="module")
def kitchen(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("kitchen"), forks=True) as deployment:
        yield deployment


def connect(api, url):
    expect(200, api.put("/connections/shop", json={"type": "database", "url": url}))


def node(query, **more):
    return {"use": "sql", "with": {"connection": "shop", "query": query, **more}}


def test_in_a_batch_with_a_secret_and_under_each_scope(kitchen, url, database):
    api, runner = kitchen.api, kitchen.api_for("default", database.name, "run")
    connect(api, url)
    api.put("/secrets/NAME", json={"value": "a secret name"})
    adding = node("insert into orders (id, who) values ({{ item }} + {{ index }}, {{ secrets.NAME }})", each=[10, 20])
    loop = {"use": "foreach", "with": {"items": [1, 2], "batch": 2}, "nodes": {"add": adding}}
    joining = {
        "use": "sql",
        "after": "all",
        "with": {"tables": {"t": "{{ data }}"}, "query": "select max(who) w from t"},
    }
    all = node("select * from orders where id > 2", to="parquet") | {"after": "loop"}
    reading = node("select count(*) as n from orders where who = {{ secrets.NAME }}") | {"after": "join"}
    recipe = {"nodes": {"loop": loop, "all": all | {"with": all["with"] | {"filename": "{{ secrets.NAME }}"}}}}
    recipe["nodes"] |= {"join": joining, "count": reading}
    api.push("stored", recipe)
    run = runner.finish("stored")

    assert run["output"] == [{"n": 4}], run["error"]
    assert api.node(run["id"], "join")["output"] == [{"w": "***"}]
    assert runner.post("/runs", json={"recipe": recipe}).status_code == 403
    assert runner.output({"nodes": {"pure": {"use": "sql", "with": {"query": "select 1 as n"}}}}) == [{"n": 1}]
    assert PASSWORD not in json.dumps([api.events(run["id"]), api.json("/connections")]) + kitchen.logs()


def test_the_egress_policy_applies(kitchen, database):
    connect(kitchen.api, database.url("127.0.0.2"))

    assert kitchen.api.finish({"nodes": {"it": node("select 1")}})["error"]["code"] == "egress_denied"


def test_cancel_stops_the_statement_and_rolls_back(kitchen, url, database):
    connect(api := kitchen.api, url)
    id = api.start({"nodes": {"it": node(f"delete from orders; select {SLEEP[database.engine]}(600) as canceled")}})
    eventually(lambda: database.is_running("as canceled"))
    api.command(id, "cancel", force=True)
    eventually(lambda: not database.is_running("as canceled"))

    assert database.ask("SELECT count(*) FROM orders") == [(2,)]


@only_on("postgresql")
def test_a_killed_worker_leaves_no_half_and_the_next_does_it_once(kitchen, url, database):
    connect(api := kitchen.api, url)
    database.ask("CREATE SEQUENCE tries")
    query = "insert into orders (id) values (3); select pg_sleep(600 * (nextval('tries') = 1)::int) as killed"
    id = api.start({"nodes": {"it": node(query)}})
    eventually(lambda: database.ask("SELECT is_called FROM tries") == [(True,)])
    kitchen.kill(kitchen.worker)
    kitchen.worker = kitchen.start_worker()

    assert api.ended(id)["status"] == "completed"
    assert database.ask("SELECT count(*) FROM orders") == [(3,)]


def test_the_example_takes_a_spreadsheet_from_a_form_and_mails_a_report(kitchen, database):
    api, columns = kitchen.api, "sku VARCHAR(9), name TEXT, in_stock INT, price DECIMAL(9, 2)"
    database.ask(f"CREATE TABLE products ({columns})")
    database.ask("INSERT INTO products VALUES ('7', '=Leeks', 10, 0.10), ('101', 'Potatoes', 5, 2.50)")
    with xlsxwriter.Workbook(count := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("sku", "counted"), (7, 3), (7, 4), (101, 5)]):
            sheet.write_row(number, 0, row)
    with SmtpServer() as smtp:
        expect(200, api.put("/connections/warehouse", json={"type": "database", "url": database.url()}))
        expect(200, api.put("/connections/mail", json=smtp.definition()))
        assert (
            api.push("stock-report", (ROOT / "examples/stock-report/stock-report.yaml").read_text())["warnings"] == []
        )
        form = f"{api.url}/forms/default/stock-report"
        send(form, visit(form).hidden, files={"count": ("count.xlsx", count.getvalue())})
        run = api.ended(api.json("/runs", recipe="stock-report")["runs"][0]["id"])
    assert run["status"] == "completed", run["error"]
    ((report,),) = (each.message.iter_attachments() for each in smtp.delivered)

    assert smtp.delivered[0].message["subject"] == "1 of 2 products differ from the books"
    assert CalamineWorkbook.from_filelike(io.BytesIO(report.get_content())).get_sheet_by_index(0).to_python() == [
        ["sku", "name", "in_stock", "counted", "value"],
        ["7", "=Leeks", 10, 7, -0.3],
    ]
