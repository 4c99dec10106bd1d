"""The secrets of one attempt: which come in, where they may be sent, and how they are sealed on the way out.

A worker and `stockpot test` share this.
"""

import re
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote

import httpx

from stockpot.components import Component
from stockpot.connections.origins import appended
from stockpot.engine.step import Call
from stockpot.language.bound import render_for_each, render_settings
from stockpot.language.expressions import NOTHING, Budget, Missing, reads_of
from stockpot.language.plan import Plan
from stockpot.secrets.derivations import SHORTEST, derived_from
from stockpot.secrets.escapes import in_json
from stockpot.secrets.scrubbing import Scrubber, current_scrubber
from stockpot.secrets.sealing import (
    MASK,
    REFERENCE,
    Content,
    Sealer,
    letters_in,
    masked,
    may_hold_reference,
    text_for,
    texts_in,
    with_leaves,
)
from stockpot.values import Json, as_text, is_number, limits, loads, too_large

F = TypeVar("F", bound=Callable[..., Any])
Urls = Callable[[dict[str, Json]], Iterable[Json]]
BaseUrls = Callable[[str], Awaitable[str]]

_ATTRIBUTE = "__stockpot_opening__"
_LONGEST_LINK = 2_000
_ID = re.compile("[0-9a-f]{32}")  # of a file, say, which must not be lost for holding a short secret by chance
_BY_CHANCE = 7
_OF_A_CONNECTION = ""
"""In place of a secret's name, for a text that is only ever masked."""
_WORD_END = re.compile(r"""[\s"'<>]""")
_LINK = re.compile(r"https?://[^/?#\\]+")


class SecretSource(Protocol):
    async def reveal(self, tenant: str, names: Collection[str]) -> dict[str, str]:
        """Those of the named secrets that exist."""

    async def unlock(
        self, tenant: str, names: Collection[str], run_id: str, path: str
    ) -> tuple[dict[str, str], Sealer | None]:
        """The same, and the sealer of the node's family."""


@dataclass(frozen=True)
class Opening:
    """What a component does with the references that it is given."""

    only: tuple[str, ...] | None = None
    """The settings in which they are opened; in the others they become `***`. By default all, and `data` too."""
    sent_to: Urls = lambda _: ()
    """The URLs that it will call with these settings."""
    is_pure: bool = False
    """It reaches nothing outside, so it works on the references themselves."""
    pure_without: Sequence[str] = ()
    has_base_url: bool = False
    """As with `http`, its `url` is appended to that of its `connection`."""


def opens(*only: str, sent_to: Urls = lambda _: (), has_base_url: bool = False) -> Callable[[F], F]:
    """For a component that needs a secret in only some of its settings, or in none."""

    def decorate(function: F) -> F:
        setattr(function, _ATTRIBUTE, Opening(only, sent_to, has_base_url=has_base_url))
        return function

    return decorate


def opening_of(component: Component) -> Opening:
    spec = component.spec
    usual = Opening(sent_to=lambda settings: map(settings.get, spec.urls), is_pure=spec.pure)
    if spec.runs_programs or spec.pure_without:  # it hands things on, and to no host that a reference could be for
        usual = Opening(sent_to=lambda _: [f"{spec.name}://elsewhere"], pure_without=spec.pure_without)
    opening: Opening = getattr(component.function, _ATTRIBUTE, usual)
    return opening


def is_pure_call(call: Call, without: Sequence[str]) -> bool:
    return bool(without) and not any(map(call.has_setting, without))


def secrets_in(templates: Json) -> set[str]:
    return {read.key for read in reads_of(templates) if read.name == "secrets" and read.key}


def secrets_of_plan(plan: Plan) -> set[str]:
    nodes = (node for program in plan.programs.values() for node in program.graph.walk())
    return secrets_in([node.templates for node in nodes if node.mentions_a_secret])


async def sealed_callback(
    body: dict[str, Json],
    source: SecretSource,
    tenant: str,
    names: Collection[str],
    run_id: str,
    path: str,
    credentials: Iterable[str] = (),
) -> dict[str, Json]:
    """`names` are all of the plan's, since the node may have sent one that it got as a reference."""
    custody = Custody(Opening(), lambda _: None)
    if names:
        await custody.hold(source, tenant, names, run_id, path)
    custody.conceal(credentials)
    return {**custody.seal(body), "task_id": body["task_id"]}


class Custody:
    def __init__(self, opening: Opening, warn: Callable[[str], None]) -> None:
        self.scrubber = Scrubber()
        self._opening, self._warn = opening, warn
        self._sealer: Sealer | None = None
        self._stored: dict[str, str] = {}
        self._given: dict[str, Content | None] = {}
        """By their letters, the references that came in."""
        self._names: dict[str, str] = {}
        """Each text to be masked, with the stored secret that it came from."""
        self._bounds: dict[str, set[str] | None] = {}
        """By name, where the references that were opened could go. None is anywhere."""
        self._hosts: set[str] = set()
        self._made: dict[Content, str] = {}
        self._room = 0

    # The way in

    async def receive(
        self, call: Call, source: SecretSource, base_url_of: BaseUrls | None = None
    ) -> tuple[dict[str, Json], Json]:
        """The settings and the data for the component."""
        if is_pure_call(call, self._opening.pure_without):
            self._opening = Opening(is_pure=True)
        sealed, opening = call.sealed, self._opening
        _current.set(self)
        current_scrubber.set(self.scrubber)
        self._given = dict.fromkeys(letters_in([call.settings, call.data, call.poll, sealed and sealed.names]))
        opens_any = bool(self._given) and not opening.is_pure and opening.only != ()
        if sealed or opens_any:
            wanted = secrets_in(sealed.templates).union(sealed.also) if sealed else set()
            await self.hold(source, call.tenant, wanted, call.run_id, call.path)
        if opens_any and self._sealer:
            self._given = {letters: self._sealer.open(letters) for letters in self._given}
            if names := {each.name for each in self._given.values() if each} - self._stored.keys():
                self._stored |= await source.reveal(call.tenant, names)
        settings, data = self._rendered(call), call.data
        if self._given and not opening.is_pure:
            settings, data = self._opened_for_component(settings, data, await self._urls(call, settings, base_url_of))
        elif sealed:
            self._hosts = _origins((await self._urls(call, settings, base_url_of))(settings))
        return settings, data

    async def hold(self, source: SecretSource, tenant: str, names: Collection[str], run_id: str, path: str) -> None:
        """Read the named secrets."""
        self._stored, self._sealer = await source.unlock(tenant, names, run_id, path)
        self._bounds = dict.fromkeys(self._stored)
        self._learn({text: name for name, text in sorted(self._stored.items())})

    def _rendered(self, call: Call) -> dict[str, Json]:
        if call.sealed is None:
            return call.settings
        templates, urls, bound = call.sealed.templates, call.sealed.urls, call.sealed.bound
        found = {name: self._stored.get(name, _no_secret(name)) for name in secrets_in(templates)}
        names, budget = {"previous": NOTHING, **call.sealed.names, "secrets": found}, Budget()
        once = {key: each for key, each in templates.items() if not bound.get(key)}
        self._learn(derived_from(self._names, once, names))
        settings = call.settings | render_settings(once, names, budget, urls, bound)
        for key, each in bound.items():
            if each and not call.poll:
                first = settings[each][0] if settings[each] and isinstance(settings[each], list) else None
                self._learn(derived_from(self._names, templates[key], {**names, "item": first}))
                settings[key] = render_for_each(templates[key], each, settings[each], names, budget)
        return settings

    async def _urls(self, call: Call, settings: dict[str, Json], base_url_of: BaseUrls | None) -> Urls:
        """Where `http` goes may be said by its connection or its operation, and not by its settings."""
        sent_to, name = self._opening.sent_to, settings.get("connection")
        if not (call.component == "http" or self._opening.has_base_url) or (name is None and not call.operation):
            return sent_to
        base = None if name is None else await (base_url_of or _stand_in_for_base)(as_text(name))
        if operation := call.operation:
            return lambda opened: sent_to(opened | {"url": base or operation.server})
        return lambda opened: sent_to(opened | {"url": appended(base or "", as_text(opened.get("url")))})

    def _opened_for_component(
        self, settings: dict[str, Json], data: Json, sent_to: Urls
    ) -> tuple[dict[str, Json], Json]:
        if (only := self._opening.only) is not None:
            settings, data = (
                {key: each if key in only else masked(each) for key, each in settings.items()},
                masked(data),
            )
        settings, data = self.opened([settings, data], lambda both: sent_to(both[0]))
        return settings, data

    def opened(self, value: Json, sent_to: Callable[[Json], Iterable[Json]]) -> Json:
        """The value with its references opened, as far as they may go where it is about to be sent."""
        # A reference may be part of the very host, which so is known only once they are open.
        self._hosts = _origins(sent_to(self._replaced(value, lambda _: True, None)))
        if _origins(sent_to(self._replaced(value, self._may_be_sent, None))) != self._hosts:
            self._hosts = {"the host that is left once the others are masked"}
        learned: dict[str, str] = {}
        value = self._replaced(value, self._may_be_sent, learned)
        self._hosts = _origins(sent_to(value))
        self._learn(learned)
        return value

    def reopened(self, notes: dict[str, Json]) -> dict[str, Json]:
        """What an earlier attempt at this call gave to `seal`, as it was.

        No host is asked about: that attempt held these texts in the open, and `seal` let no other reference through.
        """
        if not (self._sealer and (letters := letters_in(notes))):
            return notes
        self._given |= {each: self._sealer.open(each) for each in letters}
        learned: dict[str, str] = {}
        opened: dict[str, Json] = self._replaced(notes, lambda _: True, learned)
        self._learn(learned)
        return opened

    def _may_be_sent(self, content: Content) -> bool:
        return not content.hosts or self._hosts.issubset(content.hosts)

    def _replaced(self, value: Json, may_open: Callable[[Content], bool], learned: dict[str, str] | None) -> Json:
        """With no `learned` it is only a trial."""
        refusals: dict[str, None] = {}

        def one(reference: re.Match[str]) -> str:
            content = self._given.get(reference["letters"])
            if content is None:
                why = "it is from another run, or this recipe may not use secrets"
            elif content.name not in self._stored:
                why = f"`{content.name}` has been deleted"
            elif not may_open(content):  # which host is not said, since its name may be secret too
                why = f"it came from another host. To send it here, write `secrets.{content.name}`"
            elif (text := text_for(reference, content)) is None:
                why = "an expression has changed it"
            else:
                if learned is not None:
                    learned.update(self._take(content, text))
                return text
            refusals[why] = None
            return MASK

        def leaf(text: str) -> Json:
            if not may_hold_reference(text):
                return text
            opened, whole = REFERENCE.sub(one, text), REFERENCE.fullmatch(text)
            content = whole and self._given.get(whole["letters"])
            return loads(opened) if content and content.is_number and opened == content.text else opened

        value = with_leaves(value, leaf)
        for why in refusals if learned is not None else ():
            self._warn(self.scrubber.text(f"A sealed secret was passed on as `{MASK}`: {why}."))
        return value

    def _take(self, content: Content, text: str) -> dict[str, str]:
        """The texts to mask now that this is open. Those besides the stored one matter once that has been replaced."""
        bound = self._bounds.get(content.name, set())
        self._bounds[content.name] = bound.union(content.hosts) if bound is not None and content.hosts else None
        texts = (self._stored[content.name], content.plain, unquote(content.text), content.text, text)
        return dict.fromkeys(filter(None, texts), content.name)

    def conceal(self, texts: Iterable[str]) -> None:
        """A connection's credentials. They need no reference, since each request gets them anew."""
        self._learn(dict.fromkeys(texts, _OF_A_CONNECTION))

    def _learn(self, names: Mapping[str, str]) -> None:
        if new := {text: name for text, name in names.items() if text not in self._names}:
            self._names |= new
            self.scrubber.add(new)
            current_scrubber.set(self.scrubber)

    # The way out

    def seal(self, value: Json) -> Json:
        """The value with a reference for each secret, and `***` for any reference that the attempt was not given."""
        if not self._names and letters_in(value) <= (self._given.keys() if self._opening.is_pure else set()):
            return value
        if self._opening.is_pure and self._names:
            self._learn(self._pieces_in(value))
        self._room = limits.VALUE_BYTES
        return with_leaves(value, self._sealed_text, self._sealed_number)

    def _pieces_in(self, value: Json) -> dict[str, str]:
        """What is left of a secret that was parsed, split or cut."""
        longest = max(map(len, self._names))
        texts = (
            text for text in texts_in(value) if SHORTEST <= len(text) < longest and text not in self.scrubber.forms
        )
        known = self._names.items()
        return {text: name for text in texts for secret, name in known if text in secret or in_json(text) in secret}

    def _sealed_number(self, leaf: Json) -> Json:
        is_secret = is_number(leaf) and str(leaf) in self.scrubber.forms
        return self._reference(str(leaf), None, is_number=True) if is_secret else leaf

    def _sealed_text(self, text: str) -> str:
        if _ID.fullmatch(text) and all(len(each) < _BY_CHANCE for each in self.scrubber.pattern.findall(text)):
            return text
        parts, done = [], 0
        for reference in REFERENCE.finditer(text) if may_hold_reference(text) else ():
            is_own = self._opening.is_pure and reference["letters"] in self._given
            parts += [self._sealed_between(text[done : reference.start()]), reference[0] if is_own else MASK]
            done = reference.end()
        return "".join([*parts, self._sealed_between(text[done:])])

    def _sealed_between(self, text: str) -> str:
        text = self.scrubber.pattern.sub(lambda found: self._reference(found[0], _link_around(found)), text)
        return self.scrubber.without_cut_secrets(text) if "…" in text else text

    def _reference(self, text: str, link: str | None, *, is_number: bool = False) -> str:
        form = self.scrubber.forms[text]
        name = self._names[form.secret]
        if self._sealer is None or name == _OF_A_CONNECTION:
            return MASK
        # A link says where its secret is for, unless that would free it from the hosts of the reference it came in.
        bound = None if self._hosts else self._bounds.get(name)
        hosts = bound or self._hosts | ({link} if link else set())
        content = Content(name, text, tuple(sorted(hosts)), is_number, form.escape, form.plain)
        if content not in self._made:
            self._made[content] = self._sealer.seal(content)
            self._given |= dict.fromkeys(letters_in(self._made[content]), content)
        self._room -= len(self._made[content])
        if self._room < 0:
            raise too_large(f"The secret `{name}` occurs so often that the output, with it sealed,")
        return self._made[content]


_current: ContextVar[Custody | None] = ContextVar("custody", default=None)


def seal_early(value: Json) -> Json:
    """For a pure component that is about to write a value in a format in which its secrets would not be found."""
    custody = _current.get()
    return custody.seal(value) if custody and custody.scrubber.forms else value


async def _stand_in_for_base(connection: str) -> str:
    """`stockpot test` knows connections only by name."""
    return f"https://{connection.encode().hex()[:60]}.invalid"


def _no_secret(name: str) -> Missing:
    return Missing(lambda: f"There is no secret `{name}`. Store it with `stockpot secrets set {name}`.")


def _origins(urls: Iterable[Json]) -> set[str]:
    return {_origin(str(url)) for url in urls if url}


def _origin(url: str) -> str:
    """Read by the parser that will send the request."""
    try:
        parsed = httpx.URL(url.strip())
        return f"{parsed.scheme}://{parsed.netloc.decode()}"
    except (httpx.InvalidURL, ValueError):
        return "an invalid URL"


def _link_around(found: re.Match[str]) -> str | None:
    """The origin of the URL that a secret is part of."""
    text, start = found.string, found.start()
    if text.find("http", max(start - _LONGEST_LINK, 0), start + len("http")) < 0:
        return None
    before = _word(text[max(start - _LONGEST_LINK, 0) : start][::-1])[::-1].replace("\\/", "/")
    link = _LINK.search(before + _word(text[start : start + _LONGEST_LINK]).replace("\\/", "/"))
    return _origin(link[0]) if link and link.start() <= len(before) else None


def _word(text: str) -> str:
    return _WORD_END.split(text, 1)[0]
