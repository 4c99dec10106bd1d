"""Where the next page is."""

import re
from urllib.parse import unquote_plus

import httpx

from stockpot import ComponentError
from stockpot.egress.fields import FormStyle, urlencoded
from stockpot.egress.targets import Target, parse_url
from stockpot.values import Json, preview

_LINK = re.compile(r'<([^<>]*)>((?:"[^"]*"|[^",<])*)')
_PARAMETER = re.compile(r';\s*([\w*-]+)\s*=\s*(?:"([^"]*)"|([^;]*))')


def next_in(link_header: str) -> str | None:
    for url, parameters in _LINK.findall(link_header):
        for name, quoted, bare in _PARAMETER.findall(parameters.lower()):
            if name == "rel" and "next" in (quoted or bare).split():
                return str(url)
    return None


def url_of(following: Json, asked: Target, answered: Target, style: FormStyle) -> str | None:
    """What `next` gave, as a URL. The page was `asked` for at one address, and a redirect may have led to another."""
    if isinstance(following, str) and following.lstrip().startswith("<"):  # a `Link` header, as it is
        following = next_in(following)
    if all(map(is_nothing, following.values() if isinstance(following, dict) else [following])):
        return None
    if isinstance(following, str):
        return str(parse_url(following, httpx.URL(str(answered))))
    if isinstance(following, dict):
        return str(_without(asked, following, style).with_query(urlencoded(following, "paginate.next", style)))
    raise ComponentError(
        f"`paginate.next` gave {preview(following)}, but should give a URL, or query values as in `{{'page': 2}}`.",
        code="bad_page",
    )


def is_nothing(value: Json) -> bool:
    return value is False or value in (None, "", [])


def _without(target: Target, values: dict[str, Json], style: FormStyle) -> Target:
    path, _, query = target.path.partition("?")
    nested = tuple(f"{name}[" for name in values) if style == "brackets" else ()
    named = ((unquote_plus(field.partition("=")[0]), field) for field in query.split("&"))
    kept = (field for name, field in named if name not in values and not name.startswith(nested))
    return target._replace(path=f"{path}?{'&'.join(kept)}")


def identity(url: str) -> tuple[str, ...]:
    """Equal for two URLs of the same page."""
    path, _, query = url.partition("#")[0].partition("?")
    return path, *sorted(unquote_plus(field) for field in query.split("&") if field)
