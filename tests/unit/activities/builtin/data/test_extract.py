import pytest

from activities.builtin.data.extract import extract
from stockpot.errors import BadValue
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.documents import Bench, pdf
from tests.support.recipes import CATALOGUE

PAGE = """<title>Menu</title><script type="application/ld+json">{"a":  "<b>"}</script>
<h1> Soups <small>of   the day</small><style>x</style></h1>
<ul><li class="new"><a href="/leek?a=1&amp;b=2">Leek</a><ul><li>small</ul><li data-sold>Miso</ul>"""


def recipe(fields, **more):
    return {"nodes": {"a": {"use": "extract", "with": {"fields": fields, **more}}}}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("h1", "Soups of the day"),
        ("title", "Menu"),
        ("script", '{"a":  "<b>"}'),
        ("h2", None),
        ({"css": "h2", "all": True}, []),
        ({"css": "h2", "fields": {"a": "a"}}, None),
        ({"css": "a", "attribute": "HREF"}, "/leek?a=1&b=2"),
        ({"css": "li", "attribute": "data-sold", "all": True}, [None, None, ""]),
        ({"css": "li, .new", "all": True}, ["Leek\nsmall", "small", "Miso"]),
        (
            {"css": "body > ul > li", "all": True, "fields": {"size": "li", "is": {"attribute": "class"}}},
            [{"size": "small", "is": "new"}, {"size": None, "is": None}],
        ),
    ],
    ids=str,
)
async def test_a_field(field, value):
    assert await extract({"x": field}, PAGE, ctx=Bench()) == {"x": value}


async def test_a_file_is_read_in_the_encoding_that_it_declares():
    bench = Bench()
    bench.data = bench.add("<meta charset=latin1><p>é€".encode("cp1252"))

    assert await extract({"p": "p"}, ctx=bench) == {"p": "é€"}


@pytest.mark.parametrize(
    ("value", "message"), [({"body": "<p>"}, "Name it in `value`"), (pdf("a"), "not HTML"), (b"", "is empty")]
)
async def test_what_is_no_page_is_refused(value, message):
    bench = Bench()

    with pytest.raises(BadValue, match=message):
        await extract({"p": "p"}, bench.add(value) if isinstance(value, bytes) else value, ctx=bench)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("li[", 'x is "li[", which is not a CSS selector'),
        ("a::attr(href)", "`{css: …, attribute: …}`"),
        ({"css": "li", "fields": {"y": {"css": "//a"}}}, 'x.fields.y.css is "//a", which is not a CSS selector'),
        ({"css": "a", "atribute": "href"}, "Did you mean `attribute`"),
        ({"css": "a", "all": "yes"}, "should be true or false"),
        ({"css": "a", "attribute": "b", "fields": {}}, "both `attribute` and `fields`"),
        ({"all": True}, "no `css`"),
        (None, "quote a selector that starts with `#`"),
        (":not(" * 200 + "a" + ")" * 200, "over the limit"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_mistake_is_found_by_validate_and_by_a_run(field, message):
    mistaken = recipe({"x": field}, value="<p>")

    (warning,) = compile_recipe(dumps(mistaken), CATALOGUE).warnings
    error = simulate(mistaken).error

    assert message in warning.message
    assert (error.code, message in error.message) == ("invalid_settings", True)


def test_computed_fields_are_left_to_the_run():
    computed = recipe({"x": "{{ 'P' | lower }}", "y": {"css": "{{ 'P' | lower }}", "all": "{{ true }}"}}, value="<p>a")

    assert not compile_recipe(dumps(computed), CATALOGUE).warnings
    assert simulate(computed).output == {"x": "a", "y": ["a"]}
