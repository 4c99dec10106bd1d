import pytest

from stockpot.connections.origins import Origins, appended
from stockpot.egress.targets import Target
from stockpot.errors import BadValue

ORIGINS = Origins(
    "https://API.shop.test:443/v1", ["files.shop.test", "*.cdn.test", "http://old.test:81", "bücher.test"]
)


@pytest.mark.parametrize(
    "url",
    [
        "https://api.shop.test/other",
        "HTTPS://API.SHOP.TEST:443",
        "https://files.shop.test/a",
        "https://a.b.cdn.test/",
        "http://old.test:81/",
        "https://xn--bcher-kva.test/",
    ],
)
def test_an_origin_that_is_named_is_allowed_however_it_is_spelled(url):
    assert Target.parse(url) in ORIGINS


@pytest.mark.parametrize(
    "url",
    [
        "http://api.shop.test/v1",
        "https://api.shop.test:8443/v1",
        "https://api.shop.test.other.test/",
        "https://api.shop.test@other.test/",
        "https://other.test/api.shop.test",
        "https://x.api.shop.test/",
        "http://files.shop.test/",
        "https://cdn.test/",
        "https://othercdn.test/",
        "https://a.cdn.test:444/",
        "https://old.test:81/",
    ],
)
def test_another_scheme_host_or_port_is_not(url):
    assert Target.parse(url) not in ORIGINS


@pytest.mark.parametrize(
    "host", ["", "*", "*.com", "a.*.test", "a.test/path", "me@a.test", "ftp://a.test", "a b", "a:x"]
)
def test_what_is_no_host_is_refused(host):
    with pytest.raises(BadValue, match="is not a host"):
        Origins("https://shop.test", [host])


@pytest.mark.parametrize(
    ("base", "url", "whole"),
    [
        ("https://a.test/v1", "/pets", "https://a.test/v1/pets"),
        ("https://a.test/v1/", "pets?to=https://b.test", "https://a.test/v1/pets?to=https://b.test"),
        ("https://a.test/v1", "?page=2", "https://a.test/v1?page=2"),
        ("https://a.test/v1", "", "https://a.test/v1"),
        ("https://a.test/v1", "jobs:run", "https://a.test/v1/jobs:run"),
        ("https://a.test", "//b.test/x", "https://a.test//b.test/x"),
        ("https://a.test", "@b.test", "https://a.test/@b.test"),
        ("https://a.test", ".b.test", "https://a.test/.b.test"),
        ("https://a.test", "HTTP://b.test", "HTTP://b.test"),
    ],
)
def test_a_relative_url_is_appended_and_keeps_the_origin(base, url, whole):
    assert appended(base, url) == whole
