"""PDF, zip, feeds and HTML through `convert`."""

import stat
import zipfile

import pytest

from activities.builtin.data.formats import bounds
from activities.builtin.messages.mail.headers import iso_time
from stockpot.errors import BadValue, LimitExceeded
from tests.support.documents import Bench, claiming, pdf, unzipped, xlsx, zipped
from tests.support.recipes import shared_data

PASSWORD = f"/Encrypt<</Filter/Standard/V 1/R 2/P -1/O<{'11' * 32}>/U<{'22' * 32}>>>/ID[<00><00>]"


@pytest.fixture
def bench():
    return Bench()


def real(name):
    return (shared_data("files") / name).read_bytes()


def rss(*items):
    listed = "".join(f"<item>{each}</item>" for each in items)
    return f'<rss version="2.0"><channel><title>News</title>{listed}</channel></rss>'


def with_directory_byte(content, offset, byte):
    at = content.rindex(b"PK\x01\x02") + offset
    return content[:at] + bytes([byte]) + content[at + 1 :]


async def test_a_pdf_gives_its_text_and_its_pages(bench):
    read = await bench.convert(real("federal-register-2020-17221.pdf"))

    assert len(read["pages"]) == 15
    assert "DEPARTMENT OF TRANSPORTATION" in read["pages"][0]
    assert all(page in read["text"] for page in read["pages"])
    assert not {"\r", "\x02", "\ufffe"} & set(read["text"])
    assert "IN THE SUPREME COURT" in await bench.convert(real("scotus-transcript-p1.pdf"), "text")


async def test_a_scanned_page_among_others_is_logged(bench):
    assert await bench.convert(pdf("Leek", None, "Miso")) == {"text": "Leek\n\nMiso", "pages": ["Leek", "", "Miso"]}
    assert bench.logs == ["sent has scanned pages, whose text needs OCR: 2."]
    assert await bench.convert(b"junk\n" + pdf("Leek"), "csv", from_="pdf") == "page,text\r\n1,Leek\r\n"


@pytest.mark.parametrize(
    ("content", "given", "code", "message"),
    [
        (pdf(None, None), {}, "no_text", "it is scanned"),
        (pdf(""), {}, "no_text", "it is blank"),
        (pdf("Leek", trailer=PASSWORD), {}, "password_protected", "password"),
        (pdf("Leek")[:60], {}, "invalid_file", "damaged"),
        (b"<html>Sign in", {"from_": "pdf"}, "unknown_format", "is an HTML page"),
        (with_directory_byte(zipped({"a": "x"}), 8, 1), {}, "password_protected", "password"),
        (with_directory_byte(zipped({"a": "x"}), 10, 9), {}, "invalid_file", "deflate64"),
        (claiming(zipped({"a": "x" * 999}), 5), {}, "invalid_file", "Bad CRC"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), {}, "unknown_format", "Word"),
        (zipped({"a.csv": ""}), {"to": "csv"}, "invalid_settings", "one by one"),
        ([{"a": 1}], {"to": "zip"}, "invalid_settings", "item 1"),
        ("<html><p>Moved", {"from_": "feed"}, "invalid_feed", "not an RSS or Atom feed"),
        (rss("<title>a</title>")[:-20], {"from_": "feed"}, "invalid_feed", "cut short"),
        ({"a": 1}, {"from_": "feed"}, "invalid_settings", "reads text or a file"),
        ("<p>Leek", {"from_": "html"}, "invalid_settings", "`extract`"),
        ([], {"to": "csv", "filename": "a.csv"}, "invalid_settings", "`export`"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
async def test_a_refusal_names_the_cause(bench, content, given, code, message):
    with pytest.raises(BadValue, match=message) as refusal:
        await bench.convert(content, **given)

    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("make", "given", "message"),
    [
        (lambda: claiming(zipped({"a": "x"}), 2**31), {}, "unpacks to 2,048 MiB"),
        (lambda: zipped(dict.fromkeys(map(str, range(bounds.ZIP_FILES + 1)), "")), {}, "holds 1,001 files"),
        (lambda: zipped({f"{number:060000}": "" for number in range(150)}), {}, "far more than the limit"),
        (lambda: [{"name": "a", "content": ""}] * (bounds.ZIP_FILES + 1), {"to": "zip"}, "1,001 files"),
        (lambda: pdf(*[""] * (bounds.PDF_PAGES + 1)), {}, "5,001 pages"),
        (lambda: "<div>" * 600, {"to": "text"}, "512 elements"),
        (lambda: "<div></x>" * 1_000_000, {"to": "markdown"}, "512 elements"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
async def test_a_limit_is_named(bench, make, given, message):
    with pytest.raises(LimitExceeded, match=message):
        await bench.convert(make(), **given)


async def test_a_zip_file_gives_its_files_under_harmless_names(bench):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    names = ["../../up.txt", "/root.txt", "C:\\win.txt", "may/a.csv", "june/a.csv", "e\u0301.txt"]
    litter = {"may/": "", "__MACOSX/._a.csv": "", "may/.DS_Store": "", link: "target"}

    files = await bench.convert(zipped({name: name for name in names} | litter))

    assert [file["name"] for file in files] == ["up.txt", "root.txt", "win.txt", "may_a.csv", "june_a.csv", "é.txt"]
    assert [bench.contents[file["id"]].decode() for file in files] == names
    assert bench.logs == ['sent: "link" is a link, and is left out.']


@pytest.mark.parametrize(
    ("name", "used", "told"), [("é", "utf-8", None), ("üß", "cp437", None), ("щи", "cp866", "cp866")]
)
async def test_a_name_that_is_not_marked_as_utf8(bench, name, used, told):
    (file,) = await bench.convert(zipped({"@@": "x"}).replace(b"@@", name.encode(used)), encoding=told)

    assert (file["name"], len(bench.logs)) == (name, used == "cp437")


async def test_a_spreadsheet_can_be_opened_as_the_zip_file_that_it_is(bench):
    assert "workbook.xml" in [file["name"] for file in await bench.convert(xlsx(), from_="zip")]


async def test_files_and_values_are_packed_under_names_of_their_own(bench):
    photo = bench.add(b"\x89PNG\0", "a.png")
    items = [photo, photo, {"name": "../x/é.json", "content": {"n": 1}}, {"name": "/b.png", "content": photo}]

    file, again = [await bench.convert(items, "zip", filename="All.ZIP") for _ in range(2)]

    assert file["name"] == "All.ZIP"
    assert bench.contents[file["id"]] == bench.contents[again["id"]]
    assert unzipped(bench.contents[file["id"]]) == {
        **dict.fromkeys(["a.png", "a (2).png", "b.png"], b"\x89PNG\0"),
        "x/é.json": b'{"n":1}',
    }


@pytest.mark.parametrize(
    ("name", "title", "count", "first"),
    [
        ("rss2.xml", "NASA Breaking News", 1, {"published": "2019-08-01T20:15:00Z"}),
        ("atom.xml", "Example Feed", 1, {"published": "2003-12-13T18:30:02Z", "summary": "Some text."}),
        ("rss1.xml", "XML.com", 2, {"published": None, "id": "http://xml.com/pub/2000/08/09/xslt/xslt.html"}),
        ("rss-latin1.xml", "Dicas-L", 1, {"title": "bash - Expansão de Parâmetros"}),
    ],
)
async def test_every_kind_of_feed_has_one_shape(bench, name, title, count, first):
    feed = await bench.convert(real(name), from_="feed")

    assert (feed["title"][: len(title)], len(feed["items"])) == (title, count)
    assert list(feed["items"][0]) == ["id", "title", "link", "published", "summary"]
    assert feed["items"][0].items() >= first.items()
    assert bench.logs == []


async def test_an_item_always_has_an_id_and_its_summary_is_text(bench):
    markup = "<description><![CDATA[<p>Leek &amp; <b>miso</b><script>x()</script>]]></description>"
    feed = rss(f"<guid>7</guid>{markup}<pubDate>soon</pubDate>", "<title>a</title>", "<title>b</title>")

    first, *others = (await bench.convert(feed, from_="feed"))["items"]

    assert first == {"id": "7", "title": None, "link": None, "published": None, "summary": "Leek & miso"}
    assert len({each["id"] for each in others} - {None}) == 2
    assert '"soon", which cannot be read' in bench.logs[0]
    assert (await bench.convert(feed, "jsonl", from_="feed")).count("\n") == 3


async def test_a_feed_is_never_taken_for_a_path_and_brings_in_no_file(bench, tmp_path):
    (path := tmp_path / "feed.xml").write_text(rss("<title>private</title>"))
    doctype = f'<!DOCTYPE rss [\n<!ENTITY e SYSTEM "{path.as_uri()}">\n]>\n'

    assert "private" not in str(await bench.convert(doctype + rss("<title>&e;</title>"), from_="feed"))
    with pytest.raises(BadValue, match="not an RSS or Atom feed"):
        await bench.convert(str(path), from_="feed")


async def test_what_reads_as_xml_or_as_source_still_does(bench):
    as_xml = {"rss": {"@version": "2.0", "channel": {"title": "News"}}}

    assert await bench.convert(rss()) == as_xml | {"title": "News", "items": []}
    assert await bench.convert(rss(), from_="xml") == as_xml
    assert await bench.convert("<feed><a>1</a></feed>") == {"feed": {"a": "1"}}
    assert await bench.convert("<ul><li>a</li></ul>", "markdown") == "| li |\n| --- |\n| a |\n"
    assert await bench.convert(b"<p>a</p>", "text") == "<p>a</p>"


async def test_a_feed_or_a_page_is_detected_where_nothing_else_reads_it(bench):
    assert (await bench.convert(rss("<title>Leek & miso</title>")))["items"][0]["title"] == "Leek & miso"
    assert "Set `from: feed`" in bench.logs[0]
    assert await bench.convert("<ul><li>a<li>b</ul>", "markdown") == "- a\n- b"
    assert await bench.convert("<p>a<p>b", "text") == "a\n\nb"
    assert await bench.convert('<meta charset="cp1251"><h1>Щи'.encode("cp1251"), "markdown") == "# Щи"
    assert await bench.convert('<meta charset="cp1251"><h1>Щи'.encode(), "text", from_="html") == "Щи"


@pytest.mark.parametrize(
    ("html", "markdown", "text"),
    [
        (
            "<title>T</title><h2>Soup</h2><p>a\n  <b>b</b>&nbsp;c<br>d",
            "## Soup\n\na **b**\xa0c  \nd",
            "Soup\n\na b c\nd",
        ),
        ("<script>x</script><!-- y --><p hidden>z</p><i style='display: none'>z</i>a", "a", "a"),
        ("<nav>a</nav><main>b</main>", "a\n\nb", "a\nb"),
        ("&lt;b&gt; *a*", r"\<b\> \*a\*", "<b> *a*"),
        ("<a href='/a b)'>a</a> <a href=' Java\nScript:x'>b</a><img src='data:,x'>", "[a](/a%20b%29) b", "a b"),
        ("<pre>a\n  b</pre>", "```\na\n  b\n```", "a\n  b"),
        (
            "<tr><th colspan=2>a<th>b<tr><td rowspan=2>1|<td><td><p>2<tr><td>3<td>4",
            "| a |  | b |\n| --- | --- | --- |\n| 1\\| |  | 2 |\n| 1\\| | 3 | 4 |",
            "a\t\tb\n1|\t\t2\n1|\t3\t4",
        ),
        ("<table><tr><td><h1>Hello</h1><p>Ann</table>", "# Hello\n\nAnn", "Hello\n\nAnn"),
        ("<div>" * 500 + "a", "a", "a"),
    ],
    ids=["blocks", "unseen", "sections", "escapes", "links", "pre", "spans", "layout", "deep"],
)
async def test_html_as_markdown_and_as_text(bench, html, markdown, text):
    assert [await bench.convert(html, to, from_="html") for to in ("markdown", "text")] == [markdown, text]


async def test_markdown_as_html_has_no_raw_html_and_no_script_links(bench):
    html = await bench.convert("# A\n\n<script>x</script> [a](javascript:x) [b](/b) ~~c~~\n\n|n|\n|-|\n|1|", "html")

    assert html.startswith(
        '<h1>A</h1>\n<p>&lt;script&gt;x&lt;/script&gt; [a](javascript:x) <a href="/b">b</a> <s>c</s></p>\n<table>'
    )


async def test_rows_as_html_are_a_table_of_text(bench):
    html = await bench.convert([{"<n>": 1, "who": "<b>Ann\n& Bo"}], "html")

    assert "&lt;n&gt;</th>" in html
    assert '<tr><td align="right">1</td><td>&lt;b&gt;Ann<br>&amp; Bo</td></tr>' in html
    assert "<td>1</td>" in await bench.convert(b"a,b\n1,2", "html", name="a.csv")


async def test_uneven_rows_of_csv_can_be_skipped(bench):
    rows = await bench.convert("a,b\n1,2\n3\n4,5,6\n7,8\n", on_bad_row="skip")

    assert rows == [{"a": "1", "b": "2"}, {"a": "7", "b": "8"}]
    assert [line[:19] for line in bench.logs] == ["Line 3 has 1 cells,", "Line 4 has 3 cells,"]
    with pytest.raises(BadValue, match="Line 2 has 3 cells"):
        await bench.convert("Sales,May\na,b,c\n1,2,3\n", on_bad_row="skip")


@pytest.mark.parametrize(("zone", "published"), [("CEST", "07:39:21Z"), ("EDT", "13:39:21Z"), ("IST", None)])
async def test_a_zone_is_never_taken_for_utc_because_its_name_is_unknown(bench, zone, published):
    date = f"Tue, 03 Jun 2025 09:39:21 {zone}"
    (item,) = (await bench.convert(rss(f"<title>a</title><pubDate>{date}</pubDate>"), from_="feed"))["items"]

    assert item["published"] == (published and f"2025-06-03T{published}")
    assert (iso_time(date) is None) == (published is None) and "+00:00" not in str(iso_time(date))


async def test_a_table_with_a_header_stays_one_and_a_superscript_stays_apart(bench):
    page = "<table><tr><th>A<th>B<tr><td>3<sup>99</sup><td><p>a</p><p>b</p></table>"

    assert " ".join((await bench.convert(page, "markdown", from_="html")).split()).endswith("| 3<sup>99</sup> | a b |")


async def test_the_charset_of_a_files_type_counts_where_its_content_does_not_tell(bench):
    for encoding in ("cp1252", "utf-8"):
        file = bench.add("a,b\né,€\n".encode(encoding)) | {"contentType": "text/csv; charset=windows-1252"}
        assert await bench.convert(file) == [{"a": "é", "b": "€"}]


async def test_no_two_files_of_an_archive_get_one_name(bench):
    files = await bench.convert(zipped({"may/a.csv": "1", "june/a.csv": "2", "may_a.csv": "3"}))

    assert [file["name"] for file in files] == ["may_a.csv", "june_a.csv", "may_a (2).csv"]
