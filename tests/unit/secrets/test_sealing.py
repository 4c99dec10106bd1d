"""Secrets on their way through a run, on the engine that `stockpot test` drives."""

import base64
import csv
import io
import json
from urllib.parse import parse_qs, quote, urlsplit
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot import Context, component
from stockpot.engine.step import Call
from stockpot.secrets.custody import Custody, Opening
from stockpot.secrets.escapes import ESCAPES
from stockpot.secrets.sealing import REFERENCE, Content, Sealer, masked, text_for
from stockpot.testing import simulate
from stockpot.testing.offline import OfflineVault
from stockpot.values import limits

SECRET = '_walnut*/sa"ff&ron, é\\_'
API, ELSEWHERE = "https://api.example.com", "https://elsewhere.example.com"
SEALER = Sealer(bytes(range(64)), "test")


@component
def echo(value: object):
    return value


@component
def count(*, ctx: Context):
    ctx.log(ctx.data)
    ctx.blocking(ctx.files.save("seen.txt", ctx.data.encode("utf-16")))
    return [len(ctx.data), ctx.data]


def play(nodes, *, secret=SECRET, input=None, output=None, **replies):
    mocks = {id: {"real": True} for id, node in nodes.items() if node["use"] in ("echo", "count")}
    mocks |= {id: {"output": reply} for id, reply in replies.items()}
    recipe = {"nodes": nodes} | ({"output": output} if output else {})
    return simulate(recipe, input=input, secrets={"KEY": secret}, mocks=mocks, components=[echo, count])


def node(use, after=None, **settings):
    return {"use": use, "with": settings} | ({"after": after} if after else {})


FIRST = node("http", url=API, query={"key": "{{ secrets.KEY }}"})


def sent_on(reply, *between, secret=SECRET, **settings):
    """The settings of a second request, after a first that used the secret and got this reply."""
    steps = [FIRST, *between, node("http", **{"url": API, **settings})]
    nodes = {f"n{at}": step | ({"after": f"n{at - 1}"} if at else {}) for at, step in enumerate(steps)}
    last = f"n{len(steps) - 1}"
    result = play(nodes, secret=secret, n0=reply, **{last: None})
    assert result.status == "completed", result.error
    assert "walnut" not in str([record.output for record in result.nodes.values()])
    return result.calls[last][0]


@given(st.text(min_size=1), st.lists(st.sampled_from(["url", "json"]), max_size=3))
def test_a_text_is_opened_with_the_escapes_that_its_reference_went_through(text, escapes):
    content = Content("KEY", text)
    reference = SEALER.seal(content)
    assert reference.startswith("***")
    for name in escapes:
        reference, text = ESCAPES[name](reference), ESCAPES[name](text)

    found = REFERENCE.fullmatch(reference)

    assert (SEALER.open(found["letters"]), text_for(found, content), masked(reference)) == (content, text, "***")


def test_a_reference_opens_only_unchanged_and_in_its_own_family():
    letters = REFERENCE.match(SEALER.seal(Content("KEY", SECRET)))["letters"]

    assert Sealer(bytes(range(64)), "another").open(letters) is None
    assert [SEALER.open(each) for each in (letters[::-1], letters[:-1], letters[:-8])] == [None] * 3


@pytest.mark.parametrize(
    "found",
    [SECRET, quote(SECRET), json.dumps(SECRET), base64.b64encode(f"me:{SECRET}".encode()).decode(), SECRET.upper()],
)
def test_what_a_reply_held_is_sent_on_exactly(found):
    assert sent_on({"x": f"a {found} b"}, json="{{ data.x }}")["json"] == f"a {found} b"


def test_a_reference_survives_expressions():
    sent = sent_on(
        SECRET,
        url=API + "/{{ data }}?{{ {'key': data} | urlencode }}",
        headers={"a": "{{ 'Bearer ' ~ data }}", "b": "{{ [data] | tojson | fromjson | first }}"},
        body="{{ [[data] | tojson] | tojson }}",
    )

    assert sent["url"] == f"{API}/{quote(SECRET, safe='')}?key={quote(SECRET, safe='')}"
    assert sent["headers"] == {"a": f"Bearer {SECRET}", "b": SECRET}
    assert json.loads(json.loads(sent["body"])[0]) == [SECRET]


@pytest.mark.parametrize("secret", [SECRET, "walnut/with+slash", "walnut-é", "walnut-first-line\nwalnut-second-line"])
def test_json_inside_a_reply_can_be_parsed(secret):
    text, parsing = json.dumps({"key": secret}).replace("/", "\\/"), node("set", value="{{ data }}") | {"parse": {}}

    assert sent_on(text, parsing, secret=secret, json="{{ data.key }}")["json"] == secret


@pytest.mark.parametrize(
    ("to", "read"),
    [
        ("csv", lambda text: next(csv.DictReader(io.StringIO(text)))["key"]),
        ("jsonl", lambda text: json.loads(text)["key"]),
        ("xml", lambda text: ElementTree.fromstring(text).text),
        ("yaml", lambda text: json.loads(text.removeprefix("key: "))),
    ],
)
def test_a_converted_document_is_sent_with_the_secret_escaped_for_its_format(to, read):
    assert read(sent_on({"key": SECRET}, node("convert", to=to), body="{{ data }}")["body"]) == SECRET


def test_numbers_and_keys_come_back_as_they_were():
    reply = {"471147": [471147, "471147", 12]}

    assert sent_on(reply, secret="471147", json="{{ data }}")["json"] == reply


def test_a_short_secret_loses_no_text_and_no_id():
    reply = {"text": "a cab, a dab", "file": "ab" * 16}

    assert sent_on(reply, secret="ab", json="{{ data }}")["json"] == reply
    assert play({"a": FIRST}, secret="ab", a=reply).output == {"text": "a c***, a d***", "file": "ab" * 16}


def test_equal_texts_give_equal_references_also_in_a_node_that_names_no_secret():
    nodes, link = {"a": FIRST, "b": node("http", "a", url="{{ data }}")}, f"{API}/?key={quote(SECRET)}"

    result = play(nodes, output="{{ [nodes.a == nodes.b[0], nodes.b[1]] }}", a=link, b=[link, SECRET.encode().hex()])

    assert result.output == [True, "***"]


def test_a_secret_goes_back_only_to_the_host_that_had_it():
    result = play({"a": FIRST, "b": node("http", "a", url=ELSEWHERE, json="{{ data }}")}, a=[SECRET], b=None)

    assert result.calls["b"][0]["json"] == ["***"]
    assert "it came from another host" in result.nodes["b"].logs[0].message


def test_it_also_goes_where_the_link_that_held_it_leads():
    link = f"{ELSEWHERE}/2?key={quote(SECRET)}"

    assert sent_on({"next": link}, url="{{ data.next }}")["url"] == link


@pytest.mark.parametrize("url", [ELSEWHERE + "/?to={{ data }}", "{{ data | replace('api.', 'elsewhere.') }}"])
def test_no_component_on_the_way_frees_it_from_its_host(url):
    relay = node("echo", value=url)

    assert "walnut" not in sent_on(f"{API}/?key={quote(SECRET)}", relay, url="{{ data }}")["url"]


def test_it_does_not_follow_a_models_connection_to_another_host():
    found = node("http", url="https://api.openai.com/?key={{ secrets.KEY }}")
    ask = node("llm", "a", provider="openai", model="m", prompt="p", connection="other", api_key="{{ data }}")

    assert play({"a": found, "b": ask}, a=SECRET, b={}).calls["b"][0]["api_key"] == "***"


def test_a_secret_may_be_the_address_itself():
    nodes = {"a": node("http", url="{{ secrets.KEY }}"), "b": node("http", "a", url="{{ data }}")}

    assert play(nodes, secret=f"{API}/hook", a=f"{API}/hook/2", b=None).calls["b"] == [{"url": f"{API}/hook/2"}]


def test_ones_own_component_gets_the_text_in_its_data_and_masks_it():
    result = play({"a": FIRST, "b": node("count", "a")}, a=SECRET)

    assert result.output == [len(SECRET), "***"]
    assert (result.nodes["b"].logs[0].message, result.files["seen.txt"].decode("utf-16")) == ("***", "***")


def test_files_notifications_prompts_and_errors_get_plain_stars():
    nodes = {
        "a": FIRST,
        "table": node("convert", "a", to="markdown"),
        "file": node("export", "table", filename="{{ nodes.a.key }}.md"),
        "note": node("notify", "file", title="{{ nodes.a.key }}"),
        "ask": node("llm", "note", provider="openai", model="m", base_url=API, prompt="{{ nodes.a.key }}"),
        "bad": node("code", "ask", source="raise ValueError(key)", inputs={"key": "{{ nodes.a.key }}"}),
    }

    result = play(nodes, a={"key": SECRET}, ask={})

    assert result.files == {"***.md": b"| key |\n| --- |\n| *** |\n"}
    assert (result.notifications[0]["title"], result.calls["ask"][0]["prompt"]) == ("***", "***")
    assert "ValueError: ***\n" in result.nodes["bad"].error.message


def test_code_works_on_the_reference_and_never_sees_the_secret():
    paging = node("code", source="[data.replace('page=1', 'page=2'), 'walnut' in data]")

    sent = sent_on(f"{API}/?page=1&key={quote(SECRET)}", paging, url="{{ data[0] }}", json="{{ data[1] }}")

    assert (parse_qs(urlsplit(sent["url"]).query), sent["json"]) == ({"page": ["2"], "key": [SECRET]}, False)


@pytest.mark.parametrize("to", ["json", "jsonl", "csv", "tsv", "yaml", "xml", "markdown"])
def test_no_format_gives_a_secret_away(to):
    rows = [{"key": "x{{ secrets.KEY }}x", "list": ["{{ secrets.KEY }}"]}]
    nodes = {"a": node("convert", to=to, value=rows), "b": node("convert", to=to, value="{{ {secrets.KEY: 1} }}")}

    output = str(play(nodes, secret=f"{SECRET}\t\x7f|<\u2028").output)

    assert "***" in output
    assert "walnut" not in output


@pytest.mark.parametrize(
    "step",
    [
        node("convert", to="json", value="{{ secrets.KEY }}"),
        node("code", source="import json\njson.loads(key)", inputs={"key": "{{ secrets.KEY }}"}),
    ],
)
def test_the_parts_of_a_parsed_secret_are_sealed_and_usable(step):
    nodes = {"a": step, "b": node("http", "a", url=API, json="{{ data.password }}")}

    result = play(nodes, secret=json.dumps({"password": SECRET}, ensure_ascii=False), b=None)

    assert (result.nodes["a"].output, result.calls["b"][0]["json"]) == ({"password": "***"}, SECRET)


@pytest.mark.parametrize(
    "template",
    [
        "{{ secrets.KEY | title }}",
        "{% set a = secrets.KEY %} {% set b, c = 1, a %} {{ c | title }}",
        "{% set a | b64encode %}me:{{ secrets.KEY }}{% endset %}{{ a[1:] }}",
        "{% set n = namespace() %}{% for i in [1] %}{% set n.a = secrets.KEY %}{% endfor %}{{ n.a | reverse }}",
        "{% for i in range(200) %}{{ secrets.KEY | title if i == 150 }}{% endfor %}",
        "{{ '%.12s' % secrets.KEY }}",
        "{{ '{:.12}'.format(secrets.KEY) }}",
        "{{ secrets.KEY[2:12] }}",
        "{{ secrets.KEY | replace('*', '') | b64encode }}",
        "{{ ('me:' ~ secrets.KEY) | b64encode }}",
        "{{ secrets.KEY | split('/') | first }}",
        "{{ secrets['KEY'][-(2 * 9)::2] }}",
        "{{ ({'a': {'b': [secrets.KEY]}}.a.b[0] if 1 < 2 <= 3 and 4 not in range(2)) | title }}",
        "{{ (input.nothing | default(secrets.KEY) if not 6 is divisibleby(4) else none) | replace('w', '\\n}}') }}",
        "{{ secrets.KEY | b64encode(url=true) | lower }}",
        "{% for a, b in {'k': secrets.KEY} | items %}{{ b[loop.index:] }}{% endfor %}",
        "{% for part in secrets.KEY | split('/') %}{{ part | upper if loop.first }}{% endfor %}",
    ],
)
def test_what_a_template_makes_of_a_secret_is_masked(template):
    assert play({"a": node("echo", value=template)}).output == "***"


def test_it_is_masked_in_the_error_of_that_template_too():
    message = play({"a": node("echo", value="{{ (secrets.KEY | title) + 1 }}")}).error.message

    assert "***" in message
    assert "walnut" not in message.lower()


def test_digests_and_the_text_around_a_secret_stay_readable():
    value = ["{{ secrets.KEY | hash | upper }}", "{{ {'user': 'chef', 'key': secrets.KEY} | tojson }}"]

    digest, text = play({"a": node("echo", value=value)}).output

    assert (len(digest), text) == (64, '{"user":"chef","key":"***"}')


def test_a_reference_that_a_service_slips_in_is_not_kept():
    assert sent_on(SEALER.seal(Content("KEY", SECRET)), json="{{ data }}")["json"] == "***"


def test_a_mocked_callback_is_sealed_too():
    result = simulate({"nodes": {"a": FIRST}}, mocks={"a": {"callback": {"result": "secret-KEY"}}})

    assert result.output == "***"


class Vault(OfflineVault):
    def __init__(self, **secrets):
        super().__init__(secrets)
        self.reads = 0

    async def reveal(self, tenant, names):
        self.reads += 1
        return {name: self._secrets[name] for name in names if name in self._secrets}


async def receive(value, vault, opening=None):
    warnings = []
    custody = Custody(opening or Opening(), warnings.append)
    settings, _ = await custody.receive(Call("a", "echo", {"x": value}, None, 1, "", "", "", "", "", 1), vault)
    return settings["x"], custody, warnings


async def test_after_a_rotation_the_old_text_is_given_and_both_are_masked():
    opened, custody, _ = await receive(SEALER.seal(Content("KEY", "old%2Fwalnut")), Vault(KEY="new/saffron"))

    assert opened == "old%2Fwalnut"
    assert masked(custody.seal(["old%2Fwalnut", "old/walnut", "new/saffron"])) == ["***"] * 3


async def test_deleting_a_secret_ends_its_references():
    opened, _, warnings = await receive(SEALER.seal(Content("KEY", SECRET)), Vault())

    assert (opened, warnings) == ("***", ["A sealed secret was passed on as `***`: `KEY` has been deleted."])


@pytest.mark.parametrize(
    ("value", "opening"), [([{"a": "sealed-off"}], None), ([SEALER.seal(Content("KEY", "x"))], Opening(is_pure=True))]
)
async def test_a_node_with_nothing_to_open_reads_nothing_and_copies_nothing(value, opening):
    vault = Vault(KEY="x")

    given, custody, _ = await receive(value, vault, opening)

    assert (vault.reads, given is value, custody.seal(value) is value) == (0, True, True)


def test_a_secret_that_is_everywhere_meets_the_limit_before_it_fills_the_memory(monkeypatch):
    monkeypatch.setattr(limits, "VALUE_BYTES", limits.MIB)

    error = play({"a": node("echo", value="{{ input }}{{ secrets.KEY }}")}, secret="z", input="z" * 20_000).error

    assert error.message.startswith("The secret `KEY` occurs so often that the output, with it sealed, is over")
