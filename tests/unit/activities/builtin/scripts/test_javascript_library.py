"""The web's functions in the sandbox. The outputs are those of Node.js."""

from types import SimpleNamespace

import pytest

from activities.builtin.scripts.code import code
from stockpot.errors import ComponentError

CASES = [
    (
        "const u = new URL('HTTPS://ann:pw@Bücher.example:443/a/../b c?q=é#x y');"
        "return [u, u.origin, u.username, u.host, u.port, u.pathname, u.search, u.hash]",
        [
            "https://ann:pw@xn--bcher-kva.example/b%20c?q=%C3%A9#x%20y",
            *("https://xn--bcher-kva.example", "ann", "xn--bcher-kva.example", "", "/b%20c", "?q=%C3%A9", "#x%20y"),
        ],
    ),
    ("return `${new URL('../c?d', new URL('http://example.com/a/b/'))}`", "http://example.com/a/c?d"),
    ("return [URL.canParse('/a'), URL.canParse('/a', 'http://example.com'), URL.parse('')]", [False, True, None]),
    (
        "const u = new URL('http://example.com/#a'); u.port = 'x'; u.protocol = 'https'; u.hash = '';"
        "u.pathname = 'a b'; return u",
        "https://example.com/a%20b",
    ),
    (
        "const u = new URL('http://example.com/?a=1&b=2&a=3'), p = u.searchParams; p.set('a', 'x y'); u.hash = 'h';"
        "p.append('c', '&'); const first = u.href; u.search = 'z=1'; const z = p.get('z'); p.delete('z');"
        "return [first, z, u.href]",
        ["http://example.com/?a=x+y&b=2&c=%26#h", "1", "http://example.com/#h"],
    ),
    ("return new URL('http://example.com/' + '😀'.repeat(5000)).pathname == '/' + '%F0%9F%98%80'.repeat(5000)", True),
    (
        "return [...new URLSearchParams('?a=1+2&&b&c=%zz%C3%A9%FF&=d=e')]",
        [["a", "1 2"], ["b", ""], ["c", "%zzé\ufffd"], ["", "d=e"]],
    ),
    (
        'return `${new URLSearchParams({a: "~!\'()*é", b: 2n ** 64n})}`',
        "a=%7E%21%27%28%29*%C3%A9&b=18446744073709551616",
    ),
    (
        "const p = new URLSearchParams([['b', 1], ['a', 2], ['b', 0], ['b', 3]]); p.delete('b', 3); p.sort();"
        "const seen = []; p.forEach((v, k) => seen.push(k + v));"
        "return [seen, p.size, p.getAll('b'), p.get('c'), p.has('b', 0), [...p.keys()], [...p.values()]]",
        [["a2", "b1", "b0"], 3, ["1", "0"], None, True, ["a", "b", "b"], ["2", "1", "0"]],
    ),
    ("return [btoa('é\\0a'), btoa(12), atob('6Q Bh'), atob('YQ'), atob('')]", ["6QBh", "MTI=", "é\0a", "a", ""]),
    ("return [...new TextEncoder().encode('é😀\\ud800')]", list("é😀\ufffd".encode())),
    ("return new TextEncoder().encodeInto('aé😀', new Uint8Array(6))", {"read": 2, "written": 3}),
    ("const s = 'aé😀'.repeat(5000); return new TextDecoder().decode(new TextEncoder().encode(s)) == s", True),
    ("return new TextDecoder().decode(new Uint8Array([0, 239, 187, 191, 97, 255]).subarray(1))", "a\ufffd"),
    ("const d = new TextDecoder('latin1'); return d.encoding + d.decode(Uint8Array.of(233).buffer)", "windows-1252é"),
    (
        "const d = new TextDecoder(); return [d.decode(Uint8Array.of(97, 195), {stream: true}),"
        "d.decode(Uint8Array.of(169))]",
        ["a", "é"],
    ),
    (
        "const a = {at: new Date(0), m: new Map([[1, new Set([2])]]), b: Uint8Array.of(7)}; a.self = a;"
        "const c = structuredClone(a); a.b[0] = 0; a.m.clear();"
        "return [c.self === c, c.at, [...c.m.get(1)], c.b[0]]",
        [True, "1970-01-01T00:00:00.000Z", [2], 7],
    ),
]


async def run(source):
    return await code(source, language="javascript", ctx=SimpleNamespace(data=None))


@pytest.mark.parametrize(("source", "output"), CASES)
async def test_it_works_as_on_the_web(source, output):
    assert await run(source) == output


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("new URL('/menu')", 'TypeError: Invalid URL: "/menu". It needs a scheme and a host, or a base'),
        ("new URL('http://example.com').href = ''", "TypeError: Invalid URL"),
        ("new URLSearchParams([['a']])", "TypeError: A parameter is a name and a value"),
        ("btoa('€')", 'InvalidCharacterError: .*lacks "€".*toBase64'),
        ("atob('a-_b')", "InvalidCharacterError: .*base64url"),
        ("new TextDecoder('morse')", 'RangeError: There is no encoding "morse"'),
        ("new TextDecoder().decode('text')", "TypeError: decode takes bytes"),
        ("new TextDecoder('utf8', {fatal: true}).decode(Uint8Array.of(255))", "TypeError: .*not valid utf-8"),
        ("structuredClone({f() {}})", "DataCloneError: .*a Function"),
        ("setTimeout('1')", "TypeError: A timer needs a function"),
    ],
)
async def test_a_refusal_has_the_line_of_the_caller(source, message):
    with pytest.raises(ComponentError, match=f"^Line 2: {message}"):
        await run(f"\n{source}")
