import pytest

from stockpot.errors import ExpressionError
from stockpot.language.expressions import render
from stockpot.language.expressions.filters import FILTERS
from stockpot.values import dumps

FILE = {"id": "0f3a", "name": "menu.txt", "size": 13, "contentType": "text/plain"}
ON_TEXT = """b64encode b64decode hash hmac('k') urlencode urldecode fromjson string upper lower title capitalize trim e
    escape striptags wordcount truncate replace('a','b') split startswith('a') endswith('a') regex_find('a')
    regex_find_all('a') regex_replace('a','b') regex_split('a')"""


@pytest.mark.parametrize(
    "template",
    [
        *(f"{{{{ file | {each} }}}}" for each in ON_TEXT.split()),
        "See {{ file }}",
        "See {{ file | safe }}",
        "See {{ [file, file] }}",
        "{{ 'See ' ~ file }}",
        "{{ [file] | join }}",
        "{{ [file] | map('b64encode') }}",
        "{{ 'a' | hmac(file) }}",
        "{{ {'a': file} | urlencode }}",
        "{{ '%s' | format(file) }}",
        "{{ '{}'.format(file) }}",
        "{{ file is matching('menu') }}",
    ],
)
@pytest.mark.parametrize("url", [False, True])
def test_a_file_does_not_pass_for_text(template, url):
    with pytest.raises(ExpressionError, match=r'The file "menu\.txt" is used as text.*`to: base64`.*`\.name`'):
        render(template, {"file": FILE}, url=url)


def test_no_other_filter_writes_a_reference_as_text():
    def text_from(name):
        try:
            return isinstance(result := render(f"{{{{ file | {name} }}}}", {"file": FILE}), str) and result
        except ExpressionError:
            return None

    of_its_keys = {"first", "last", "min", "max", "join"}
    assert {name for name in FILTERS if text_from(name)} - of_its_keys == {"tojson", "uuid"}


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("{{ file }}", FILE),
        ("{{ [file] * 2 }}", [FILE, FILE]),
        ("{{ file.name }} {{ '%(size)d' | format(file) }}", "menu.txt 13"),
        ("See {{ file | tojson }}", f"See {dumps(FILE)}"),
        ("See {{ {'a': file} }}", f"See {dumps({'a': FILE})}"),
        ("{{ [1] | map('default', file) | list }}", [1]),
        ("{{ [file] | tojson }}", dumps([FILE])),
        ("{{ file | uuid == file | tojson | uuid }}", True),
    ],
)
def test_its_reference_is_still_a_value(template, value):
    assert render(template, {"file": FILE}) == value
