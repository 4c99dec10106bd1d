"""The request that a browser would send after a redirect."""

import re
from collections import defaultdict
from urllib.parse import quote_from_bytes

import httpx

from stockpot.egress.messages import Reply, Request
from stockpot.egress.targets import Target, parse_url
from stockpot.errors import BadValue

MOST_REDIRECTS = 10


class Redirects:
    """Of one exchange. A cookie that is set on the way goes back to the origin that set it."""

    def __init__(self) -> None:
        self._jars = defaultdict[str, httpx.Cookies](httpx.Cookies)

    def after(self, sent: Request, reply: Reply) -> Request | None:
        location = reply.raw(b"location")
        if location is None or reply.status not in (301, 302, 303, 307, 308):
            return None
        asked = httpx.Request(sent.method, str(sent.target))
        self._jars[sent.target.origin].extract_cookies(httpx.Response(200, headers=reply.headers, request=asked))
        following = sent.to(_target(location, asked.url))
        if (reply.status == 303 and sent.method != "HEAD") or (reply.status < 303 and sent.method == "POST"):
            return following.as_get()
        if not following.can_be_repeated:
            raise httpx.LocalProtocolError("it was redirected, and its body can be read only once")
        return following

    def with_cookies(self, request: Request) -> Request:
        probe = httpx.Request(request.method, str(request.target), cookies=self._jars[request.target.origin])
        if "cookie" not in probe.headers:
            return request
        both = [*(request.header(b"cookie") or b"").split(b";"), *probe.headers["cookie"].encode().split(b";")]
        by_name = {each.partition(b"=")[0]: each for each in map(bytes.strip, both) if each}
        return request.with_header(b"Cookie", b"; ".join(by_name.values()))


def _target(location: bytes, base: httpx.URL) -> Target:
    try:
        text = location.decode()
    except UnicodeDecodeError:  # the server gets back the bytes that it sent
        text = quote_from_bytes(location, bytes(range(128)))
    path, mark, query = text.strip().replace("\t", "").partition("#")[0].partition("?")
    path = path.replace("\\", "/")
    if (hostless := re.match(r"(?i)(https?):/(?!/)", path)) and hostless[1].lower() != base.scheme:
        path = f"{hostless[0]}/{base.host}/{path[hostless.end() :]}"
    try:
        return Target.of(parse_url(path + mark + query, base))
    except BadValue:
        raise httpx.UnsupportedProtocol("it was redirected to what is not an http:// or https:// URL") from None
