import asyncio
import subprocess
import sys
from types import SimpleNamespace

import pytest

from activities.builtin.scripts.code import code
from activities.builtin.scripts.languages import javascript
from stockpot.errors import BadValue, ComponentError, LimitExceeded
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.pools import holders
from tests.support.recipes import CATALOGUE
from tests.support.waiting import eventually

ID = 2**63 + 1


async def run(source, data=None, log=None, **settings):
    lines = [] if log is None else log
    ctx = SimpleNamespace(data=data, log=lambda line, level: lines.append((level, line)))
    return await code(source, language="javascript", **settings, ctx=ctx)


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("return data + step + inputs.step // a comment", 5),
        ("data + 1", None),
        ("return {a: undefined, b: [undefined], c: '{{ data }}'}", {"b": [None], "c": "{{ data }}"}),
        ("class A { #n = 1; m = this.#n ?? 0 }\nreturn new A()", {"m": 1}),
        ("return Object.groupBy([1, 2, 3], n => n % 2 ? 'odd' : 'even')", {"odd": [1, 3], "even": [2]}),
        ("return [new Date(0), Temporal.PlainDate.from('2026-01-02')]", ["1970-01-01T00:00:00.000Z", "2026-01-02"]),
        ("const shared = [1]\nreturn [shared, shared]", [[1], [1]]),
        ("return ['\\0é😀', '😀'.slice(1)]", ["\0é😀", "\ufffd"]),
        ("return Promise.all([1, 2].map(async n => await n * 2))", [2, 4]),
        ("return new Intl.NumberFormat('de', {style: 'currency', currency: 'EUR'}).format(1234.5)", "1.234,50\xa0€"),
        ("return new Date(0).toLocaleTimeString('en-GB', {timeZone: 'Asia/Tokyo'})", "09:00:00"),
        ("setTimeout(() => { throw 1 }, 1e6)\nreturn 1", 1),
    ],
)
async def test_the_source_is_the_body_of_an_async_function(source, output):
    assert await run(source, 1, inputs={"step": 2}) == output


async def test_timers_run_in_order_after_promise_jobs():
    source = """
        const seen = []
        clearTimeout(setTimeout(() => seen.push("cleared")))
        setTimeout((word) => seen.push(word), 0, "timeout")
        queueMicrotask(() => seen.push("microtask"))
        await new Promise((done) => {
          const id = setInterval(() => seen.push("tick") == 4 && done(clearInterval(id)), 1)
        })
        return seen
    """

    assert await run(source) == ["microtask", "timeout", "tick", "tick"]


async def test_values_pass_unchanged():
    data = {"z": ID, "a": [-ID, 2**53 - 1, 2**53, 0.1, 1e300, str(ID), None], "__proto__": {"é": "日本\u2028"}}

    assert dumps(await run("return data", data)) == dumps(data)


@pytest.mark.parametrize(
    ("expression", "output"),
    [
        ("[typeof data.id, typeof data.small, data.id + 1n, `${data.id}`]", ["bigint", "number", ID + 1, str(ID)]),
        ("JSON.stringify(data)", f'{{"id":{ID},"small":7}}'),
        ("JSON.stringify(data, ['id'], 1)", f'{{\n "id": {ID}\n}}'),
        ("JSON.stringify([data.id], (_, v) => typeof v == 'bigint' ? `${v}` : v)", f'["{ID}"]'),
        ("JSON.stringify([data.id], (_, v) => v)", f"[{ID}]"),
        (f"JSON.parse('{ID}') === data.id", True),
        (f"JSON.parse('[-{ID}, 1e20]', (key, v) => key ? typeof v : v)", ["bigint", "number"]),
        ("structuredClone(data)", {"id": ID, "small": 7}),
    ],
)
async def test_an_integer_beyond_2_to_the_53_is_a_bigint(expression, output):
    assert await run(f"return {expression}", {"id": ID, "small": 7}) == output


async def test_each_call_of_console_is_one_entry_even_when_the_code_fails():
    source = """
        console.log("top\\nsecret", 1, undefined, {a: [data, "b"]}, new Map([[1, new Set([2])]]))
        console.warn("%s has %d%%", "pot", "5", new RangeError("hot"))
        const loop = {}; loop.self = loop
        console.error(loop, new Date(0), function stir() {})
        console.debug()
        console.assert(true, "unseen")
        null.x
    """
    log = []
    with pytest.raises(ComponentError, match="Line 8"):
        await run(source, ID, log)

    assert log == [
        ("info", f'top\nsecret 1 undefined {{"a": [{ID}, "b"]}} Map {{1 => Set [2]}}'),
        ("warning", "pot has 5% RangeError: hot"),
        ("error", '{"self": [Circular]} 1970-01-01T00:00:00.000Z [Function stir]'),
        ("debug", ""),
    ]


async def test_a_flood_leaves_its_last_lines_and_a_long_line_is_cut():
    source = """
        for (let n = 0; n < 1000; n++) console.log(n)
        let vast = [1]
        for (let n = 0; n < 15; n++) vast = [vast, vast, vast, vast]
        console.log(vast)
    """
    log = []
    await run(source, log=log)

    assert [line for _, line in log[:-1]] == [str(n) for n in range(801, 1000)]
    assert len(log[-1][1]) == 100_000


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "function f() {\r\n  return data.a.b\r\n}\r\nf()",
            r"^Line 2: TypeError: Cannot read .*\n    return data.a.b$",
        ),
        ("await 0\nawait (async () => {\n  await 0\n  throw new Error('no')\n})()", "^Line 4: Error: no"),
        ("let a = 1\nlet b = )", r"^Line 2: SyntaxError: Unexpected token '\)'\n    let b = \)$"),
        ("if (data) {\n  return 1\n", "^Line 2: SyntaxError: .*brackets do not match"),
        ("}); (function () {", "^Line 1: SyntaxError"),
        ("\nJSON.parse('{')", "^Line 2: SyntaxError: .*JSON"),
        ("// throw\nthrow {status: 404}", '^Line 2: Uncaught {"status": 404}'),
        ("throw new Proxy({}, {get() { throw 1 }})", "cannot be shown"),
        ("await new Promise(() => setTimeout(() => {\n  missing\n}))", "^Line 2: ReferenceError: missing"),
        ("await new Promise(() => {})", "a promise that nothing is left to settle"),
        ("function f() { f() }\nf()", "^Line 1: RangeError: Maximum call stack"),
        ("return data.id + 1", r"^Line 1: TypeError: Cannot mix BigInt.*`id \+ 1n`"),
        ("require('fs')", "^Line 1: ReferenceError.*no files"),
        ("await import('fs')", "^Line 1: .*no modules"),
        ("await fetch('/')", "^Line 1: ReferenceError.*no network"),
        ("return process.env", "^Line 1: ReferenceError.*no environment"),
        ("return $input.all()", "sees only `data` and its `inputs`"),
        ("\nreturn {rows: [{}, {n: 0 / 0}]}", "^Line 2: TypeError: the result at `rows.1.n` is NaN"),
        ("return new Map()", "the result is a Map, which is not JSON; use Object.fromEntries"),
        ("return [new Set()]", "at `0` is a Set"),
        ("return {f() {}}", "at `f` is a Function"),
        ("return [Symbol()]", "is a Symbol"),
        ("return [1].map(async n => n)", "is a Promise.*Promise.all"),
        ("return [[].keys()]", "is an Array Iterator.*Array.from"),
        ("return {at: new Date('soon')}", "at `at` is an invalid Date"),
        ("const a = {b: []}; a.b.push(a); return a", "at `b.0` is a cycle"),
        ("return {\n  get a() { throw new Error('late') }\n}", "^Line 2: Error: late"),
    ],
)
async def test_an_error_gives_its_line_and_is_not_retried(source, message):
    with pytest.raises(ComponentError, match=message) as caught:
        await run(source, {"id": ID})

    assert (caught.value.code, caught.value.retry) == ("code_error", False)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("while (true) {}", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("while (true) await 0", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("/(a+)+$/.test('a'.repeat(99) + '!')", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("await new Promise(() => setInterval(() => {}, 10))", {"time_limit": 0.2}, "time limit of 0.2s"),
        ("const a = []; while (true) a.push({a})", {"memory_mib": 16}, "memory limit of 16 MiB"),
        ("const a = []; while (true) a.push(new Uint8Array(1e6))", {"memory_mib": 16}, "memory limit of 16 MiB"),
        ("return 'x'.repeat(4e8).toUpperCase()", {"memory_mib": 16}, "memory limit of 16 MiB"),
        ("let s = 'x'; while (true) s += s", {}, "memory limit of 256 MiB"),
        ("'x'.repeat(14e7).split('')", {}, "memory limit of 256 MiB"),
        ("let a = ['x'.repeat(9999)]; for (let n = 0; n < 40; n++) a = [a, a]; return a", {}, "limit of 16 MiB"),
        ("return 'é'.repeat(9 * 2 ** 20)", {}, "limit of 16 MiB"),
        ("let a = 1; for (let n = 0; n < 1e5; n++) a = [a]; return a", {}, "limit of 100 levels"),
    ],
)
async def test_a_limit_names_itself_and_the_next_call_works(source, settings, message):
    with pytest.raises(LimitExceeded, match=message):
        await run(source, **settings)

    assert await run("return 1") == 1


async def test_garbage_does_not_count_as_memory():
    source = "let n = 0; for (let i = 0; i < 100; i++) n += new Array(250000).fill(0.5).length; return n"

    assert await run(source, memory_mib=16) == 25_000_000


async def test_an_earlier_call_does_not_raise_the_memory_limit():
    source = "return Array.from({length: data}, () => new Uint8Array(2 ** 20).fill(1)).length"
    assert await run(source, 150) == 150

    with pytest.raises(LimitExceeded, match="memory limit of 16 MiB"):
        await run(source, 100, memory_mib=16)


async def test_the_log_outlives_a_process_that_is_killed():
    log = []
    with pytest.raises(LimitExceeded):
        await run("console.log('before'); const a = []; while (true) a.push({a})", log=log, memory_mib=8)

    assert log == [("info", "before")]


async def test_a_cancel_ends_the_process():
    log = []
    source = "console.log('before'); const big = new Uint8Array(5e8).fill(1); while (big[0]) {}"
    call = asyncio.create_task(run(source, log=log, time_limit=60, memory_mib=1024))
    (process,) = await asyncio.to_thread(eventually, holders)
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call

    assert (process.is_running(), log) == (False, [("info", "before")])


PROTOTYPE = "Object.getPrototypeOf"
STACK = "Object.getOwnPropertyDescriptor(new Error(), 'stack')"


@pytest.mark.parametrize(
    "place",
    [
        "globalThis.left",
        "Object.prototype.left",
        "Object.prototype.value",
        "Array.prototype[3]",
        "Array.prototype.map.left",
        "Math.max",
        "JSON.parse",
        "Reflect.ownKeys",
        "Promise.prototype.then",
        "Error.stackTraceLimit",
        "Intl.NumberFormat.prototype.left",
        "RegExp.input",
        "arguments.callee.left",
        "inputs.left",
        "console.left",
        "globalThis.URL",
        "URL.prototype.left",
        "setTimeout.left",
        f"{PROTOTYPE}(globalThis).left",
        f"{PROTOTYPE}(async function* () {{}}).prototype.left",
        f"{PROTOTYPE}([].keys().map(Number)).left",
        f"{PROTOTYPE}(new Intl.Segmenter().segment('')).left",
        f"{STACK}.get.left",
    ],
)
async def test_what_a_call_assigns_is_gone_in_the_next(place):
    source = f"const found = {place} === 'left'; if (data) {place} = 'left'; return found"

    assert [await run(source, data) for data in (True, False)] == [False, False]


@pytest.mark.parametrize(
    ("leave", "find"),
    [
        ("left = 1", "typeof left != 'undefined'"),
        ("Object.defineProperty(globalThis, 'left', {value: 1})", "'left' in globalThis"),
        ("delete Array.prototype.at", "![].at"),
        ("Object.freeze(Math)", "Object.isFrozen(Math)"),
        ("Object.setPrototypeOf(Math, {left: 1})", "'left' in Math"),
        ("Object.defineProperty(Math, 'max', {enumerable: true})", "Object.keys(Math).length > 0"),
        ("/(left)/.test('left')", "RegExp.$1 == 'left'"),
        ("setTimeout(() => globalThis.left = 1)", "(await new Promise(setTimeout), 'left' in globalThis)"),
        ("(async () => { for (let n = 0; n < 99; n++) await 0; Math.left = 1 })()", "'left' in Math"),
        ("Error.captureStackTrace(Math); delete Math.stack", f"{STACK}.get.call(Math) !== undefined"),
    ],
)
async def test_nothing_else_is_left_for_the_next_call(leave, find):
    source = f"if (!data) return {find}; {leave}"
    await run(source, True)

    assert await run(source, False) is False


def test_ordinary_code_leaves_its_sandbox_fit_for_another_call():
    """No call can tell, so this asks the sandbox, in a process of its own to keep V8 out of this one."""
    program = """
import sys
from activities.builtin.scripts.v8.sandbox import Sandbox
for source in sys.argv[1:]:
    sandbox = Sandbox(source)
    print(sandbox.run("{}", 2**28)[0].decode(), sandbox.is_pristine)
"""
    ordinary = "total = 1; await new Promise(setTimeout); return [new URL('a:b'), btoa(1), new Date().toLocaleString()]"

    said = subprocess.check_output([sys.executable, "-c", program, ordinary, "Math.left = 1"], text=True)

    assert said.splitlines() == ["R True", "R False"]


async def test_code_may_change_the_built_ins_for_itself():
    source = "Array.prototype.sum = function () { return this.reduce((a, b) => a + b) }; return [1, 2].sum()"

    assert [await run(source), await run(source)] == [3, 3]


@pytest.mark.parametrize("name", ["first-name", "class", "await", "data", "a = 1", "1st", ""])
async def test_an_input_needs_a_usable_name(name):
    with pytest.raises(BadValue, match=f"`{name}` in `inputs`"):
        await run("return 1", inputs={name: 1})


async def test_names_are_judged_by_the_language():
    assert await run("return [$el, from, é, inputs]", inputs={"$el": 1, "from": 2, "é": 3, "inputs": 4}) == [1, 2, 3, 4]


async def test_more_calls_than_processes_and_more_sources_than_are_kept():
    calls = (run(f"return data + {number}", number) for number in range(80))

    assert await asyncio.gather(*calls) == list(range(0, 160, 2))


def test_it_runs_for_real_in_a_recipes_test():
    recipe = "nodes: {js: {use: code, with: {language: javascript, source: 'return `{{${data.n + 1}}} {% {#`'}}}"

    assert simulate(recipe, input={"n": 1}).output == "{{2}} {% {#"


def warnings_about(source, **settings):
    node = {"use": "code", "with": {"language": "javascript", "source": source, **settings}}
    return [each.message for each in compile_recipe(dumps({"nodes": {"js": node}}), CATALOGUE).warnings]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("let a = 1\nreturn a +* 2", "SyntaxError: Unexpected token '*' (line 2, column 11)."),
        ("const rate = 1\nreturn rate", "Identifier 'rate' has already been declared (line 1, column 7)."),
        ("import fs from 'fs'\nreturn 1", "`import` cannot work. The sandbox has no modules"),
        ("return `${await import('fs')}`", "(line 1, column 17)."),
        ("const _ = require('lodash')\nreturn _", "`require` cannot work"),
        ("const a = 'return' // return\n  a + 1\n", "Put `return` before it (line 2, column 3)."),
        ("return {{ input.x }}", "`{{ input.x }}` stays as it is. Pass the value through `inputs` (line 1, column 8)."),
        ("return 'Dear {{ nodes.who.name | upper }}'", "is not a template"),
    ],
)
def test_validate_finds(source, message):
    (warning,) = warnings_about(source, inputs={"rate": 1})

    assert message in warning


@pytest.mark.parametrize(
    "source",
    [
        "while (true) {}\nreturn 1",
        "if (!data.ok) throw new Error('no')",
        "// import x from 'y', {{ input.x }}\nreturn ['require(\"a\")', `import ${1} x`, /import x'/, data.import(1)]",
        "const require = (name) => data[name]\nreturn {import: require('a') / 2}",
        "if (data) {{ return 'Dear {{name}} {% x %} {#'.replace(/{{ data.x }}/, '') }}",
    ],
)
def test_validate_runs_nothing_and_is_quiet_about(source):
    assert warnings_about(source) == []


def test_validate_finds_a_name_that_cannot_be_a_variable():
    (warning,) = warnings_about("return 1", inputs={"new": 1})

    assert "`new` in `inputs`" in warning


def test_validate_skips_the_syntax_without_the_extra(monkeypatch):
    monkeypatch.setattr(javascript, "find_spec", lambda _: None)

    assert warnings_about("return )") == []


def test_only_javascript_needs_the_extra():
    spec = CATALOGUE["code"].model_copy(update={"missing": {"js": "pip install"}})

    assert [key for key, _ in spec.missing_extras({"language": "javascript"})] == ["language"]
    assert list(spec.missing_extras({})) == []
