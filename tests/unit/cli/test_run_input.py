import pytest

from cli.run_input import InputFlags
from stockpot.errors import BadValue


@pytest.mark.parametrize(
    ("pair", "words"), [("a=@none", "does not exist"), ("a=@.", "is a folder"), ("b=@x.png", "--file name=x.png")]
)
def test_a_file_that_cannot_be_sent(tmp_path, monkeypatch, pair, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.png").write_bytes(b"\x89PNG")

    with pytest.raises(BadValue, match=words):
        InputFlags([pair]).gather({"a": {"type": "file"}})
