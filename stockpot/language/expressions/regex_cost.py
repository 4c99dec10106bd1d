"""What a search can cost. RE2 is linear in the text for one search, but does not say how much of the text it read.

A search may read far past its match, as `a.*z|a` does, and finding all matches is then quadratic. To see whether it
did, a second pattern is tried on the text up to a little after the match. In that one the end of the text stands in
for any character, so it matches up to that end exactly when the first was still undecided there.
"""

import re

import re2

_TOKEN = re.compile(
    r"""
      (?P<open> \( (?: \?P?<\w+> | \?[a-zA-Z-]*: )? (?!\?) )
    | (?P<close> \) )
    | (?P<count> \{ (?P<least>\d+) (?:,(?P<most>\d*))? \} \?? )
    | (?P<sign> [|*+?] | \(\?[a-zA-Z-]*\) )
    | (?P<set> \[ \^? \]? (?: \[:\^?[a-z]+:\] | \\. | [^\]\\] )* \]
             | \\[pPx]\{[^}]*\} | \\[pP]. | \\x.. | \\[0-7]{1,3} | \\. | [.^$] )
    | (?P<word> (?: [^][()|*+?{\\.^$] (?![*+?{]) )+ | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_QUOTED = re.compile(r"\\Q(.*?)(?:\\E|\Z)|\\.", re.DOTALL)


def _tokens(pattern: str) -> list[re.Match[str]]:
    plain = _QUOTED.sub(lambda found: found[0] if found[1] is None else re2.escape(found[1]), pattern)
    return list(_TOKEN.finditer(plain))


def breadth_of(pattern: str) -> int:
    """At how many places of a valid pattern a search can be at once. At worst, each is tried for each byte."""
    groups, last = [0], 0
    for token in _tokens(pattern):
        if token["open"]:
            groups.append(1)
            continue
        if token["close"]:
            last = added = groups.pop() if len(groups) > 1 else 0
        elif token["count"]:
            added = last * (max(int(token["most"] or token["least"]), 1) - 1)
        elif token["word"]:
            # A search is at two places of a word only where its first letter comes again.
            word = token[0].casefold()
            last = added = word.count(word[0])
        elif token["set"]:
            last = added = 3 if re.search(r"\\[pP]", token[0]) else 1 + len(token[0]) // 32
        else:
            continue
        groups[-1] += added
    return max(sum(groups), 1)


def can_read_on(pattern: str) -> bool:
    """One that has no choice to make but how often to repeat its last part, such as `a+`, stops at its match."""
    tokens = _tokens(pattern)
    return not all(token["set"] or token["word"] for token in (tokens[:-1] if pattern.endswith(("+", "*")) else tokens))


def open_ended(pattern: str) -> str:
    def opened(token: re.Match[str]) -> str:
        atoms = [token[0]] if token["set"] else map(re2.escape, token["word"] or "")
        return "".join(rf"(?:{atom}|\z)" for atom in atoms) or token[0]

    return "".join(map(opened, _tokens(pattern)))
