import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from activities.builtin.data.convert import convert
from activities.builtin.data.formats.csv_reader import read_csv
from activities.builtin.data.formats.csv_writer import write_csv
from stockpot.errors import BadValue
from tests.support.recipes import shared_data

ROWS = [{"id": "007", "name": "é, b"}, {"id": "2", "name": ""}]


def test_columns_are_the_union_of_keys_in_the_order_first_seen():
    rows = [{"b": 7615917337495251231, "a": {"x": True}}, {"c": [1], "b": None}]

    assert write_csv(rows, ",") == "b,a.x,c\r\n7615917337495251231,true,\r\n,,[1]\r\n"


@pytest.mark.parametrize("text", ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\tx", " =1"])
def test_a_formula_is_made_inert_in_cells_and_names(text):
    assert write_csv([{text: text}], ",").replace('"', "") == f"'{text}\r\n'{text}\r\n"


def test_a_negative_number_is_no_formula():
    assert write_csv([{"a": -1.5, "b": "-3"}], ",") == "a,b\r\n-1.5,-3\r\n"


def test_a_column_is_never_silently_overwritten():
    with pytest.raises(BadValue, match=r"both a key `a\.b`"):
        write_csv([{"a.b": 1, "a": {"b": 2}}], ",")


@pytest.mark.parametrize(
    "text",
    [
        'id,name\n007,"é, b"\n2,\n',
        '\ufeffid,name\r\n007,"é, b"\r\n2,',
        'id,name\r007,"é, b"\r2,\r',
        "id;name\n007;é, b\n2;\n",
        "id\tname\n007\té, b\n2\t\n",
        'id, name\n007, "é, b"\n2, \n',
        "sep=|\nid|name\n007|é, b\n2|\n",
        '\n\nid,name\n\n007,"é, b"\n,\n2,\n\n',
        ' id , name ,,\n007,"é, b",,\n2,,,\n',
    ],
)
def test_csv_as_people_save_it(text):
    assert read_csv(text) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Report\n\nid,name\n1,a\n", "title above the header on line 3. Set `skip_rows: 2`"),
        ("Report;\nid;name\n1;a\n", "title above the header"),
        ("id,id\n1,2\n", "`id` twice"),
        ("id,name,\n1,a,b\n", "Column 3 has a value on line 2"),
        ("id,name\n1,a\n2,b,c\n", "Line 3 has 3 cells"),
        ("id,name\n1,a\nTotal: 1\n", "Line 3 has 1 cells"),
        ('id,name\n1,"a\n2,b\n', "line 2 cannot be read"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(text, message):
    with pytest.raises(BadValue, match=message):
        read_csv(text)


@pytest.mark.parametrize("text", ["hello world", "hello", "Dear all\nthe soup is cold"])
async def test_prose_is_not_taken_for_a_table(text):
    with pytest.raises(BadValue, match="Name its format"):
        await convert("json", value=text, ctx=None)


@pytest.mark.parametrize(("text", "rows"), [("id\r\né\r\n", [{"id": "é"}]), ("id,name\n", []), ("", [])])
async def test_a_narrow_or_empty_table_is(text, rows):
    assert await convert("json", value=text, ctx=None) == rows


def test_skip_rows_reads_past_a_title():
    assert read_csv("Report\n\nid,name\n1,a\n", skip_rows=2) == [{"id": "1", "name": "a"}]


cells = st.text(alphabet='aé0,;|"\n ', max_size=5).map(lambda text: f"x{text}")


@given(
    st.lists(st.sampled_from(["id", "é", "a b"]), min_size=1, unique=True).flatmap(
        lambda names: st.lists(st.fixed_dictionaries(dict.fromkeys(names, cells)), max_size=4)
    )
)
def test_round_trip(rows):
    assert read_csv(write_csv(rows, ",")) == rows


def test_the_sound_pairs_of_csv_spectrum():
    folder = shared_data("csv-spectrum")
    sound = [file for file in (folder / "csvs").iterdir() if file.stem != "location_coordinates"]

    assert len(sound) == 11
    for file in sound:
        assert read_csv(file.read_bytes().decode()) == json.loads(
            (folder / "json" / f"{file.stem}.json").read_bytes()
        ), file.name
