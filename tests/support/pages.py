"""A page as a browser would take it, without the browser."""

import itertools
from html.parser import HTMLParser

from tests.support.api import keyless

_visitors = itertools.count(1)


def visitor():
    """Headers for someone whom no rate limit has seen. A proxy on the gateway's own machine is believed."""
    number = next(_visitors)
    return {"X-Forwarded-For": f"10.0.{number // 256}.{number % 256}"}


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.response, self.status, self.elements, self.text = response, response.status_code, [], ""
        assert response.headers["content-type"].startswith("text/html"), response.text
        self.feed(response.text)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def named(self, name):
        return [attributes for _, attributes in self.elements if attributes.get("name") == name]

    @property
    def hidden(self):
        return {each["name"]: each["value"] for _, each in self.elements if each.get("type") == "hidden"}

    @property
    def invalid(self):
        return [each["name"] for _, each in self.elements if "aria-invalid" in each]


def visit(url):
    return Page(keyless.get(url, headers=visitor()))


def send(url, data=None, headers=None, **more):
    return Page(keyless.post(url, data=data, headers=visitor() | (headers or {}), follow_redirects=True, **more))
