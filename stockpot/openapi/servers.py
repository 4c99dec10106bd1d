"""Where a document says that its API is."""

import re
from urllib.parse import urljoin, urlsplit

from stockpot.openapi.document import Document, list_of, object_of, text_of
from stockpot.values import Json

_VARIABLE = re.compile(r"\{([^{}]*)\}")
_MOST_TRIED = 10


def server_of(document: Document, *owners: dict[str, Json]) -> str | None:
    """`owners` are an operation and its path, whose word counts before the document's."""
    levels = (*owners, document.root)
    if document.is_swagger:
        return _absolute(_of_swagger(document, _nearest(levels, "schemes")), document.url)
    urls = (_filled(server) for server in _nearest(levels, "servers") or ["/"])
    return next(filter(None, (_absolute(url, document.url) for url in urls)), None)


def _nearest(levels: tuple[dict[str, Json], ...], key: str) -> list[Json]:
    return next((list_of(level[key])[:_MOST_TRIED] for level in levels if level.get(key)), [])


def _of_swagger(document: Document, schemes: list[Json]) -> str:
    host, base = (text_of(document.root.get(key)).strip("/ ") for key in ("host", "basePath"))
    if not host or "://" in host:
        return f"{host}/{base}"
    scheme = "https:" if "https" in schemes else "http:" if "http" in schemes else ""
    return f"{scheme}//{host}/{base}"


def _filled(server: Json) -> str:
    def default(found: re.Match[str]) -> str:
        variable = object_of(object_of(server.get("variables")).get(found[1]))
        value = variable.get("default", next(iter(list_of(variable.get("enum"))), None))
        return found[0] if value is None else text_of(value)

    return text_of(_VARIABLE.sub(default, text_of(server.get("url"))) if isinstance(server, dict) else server).strip()


def _absolute(url: str, base: str | None) -> str | None:
    """Without a user, a password or a query, since those of the document's own URL are not for everyone to read."""
    try:
        parts = urlsplit(urljoin(base or "https:", url))
        is_usable = url and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return None
    server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}".rstrip("/")
    return server if is_usable and not re.search(r"[{}<>\s]", server) else None
