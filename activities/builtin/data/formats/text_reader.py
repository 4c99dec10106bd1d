"""Text as a value, in a format that is named or detected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from activities.builtin.data.formats.csv_reader import read_csv
from activities.builtin.data.formats.detection import detect, refuse_prose, refuse_wrapping
from activities.builtin.data.formats.file_content import refuse_binary
from activities.builtin.data.formats.json_text import read_json
from activities.builtin.data.formats.jsonl import read_jsonl
from activities.builtin.data.formats.yaml_text import read_yaml
from stockpot.errors import BadValue
from stockpot.values import Json
from stockpot.values.xml import read_xml, records_of


@dataclass(frozen=True)
class TextReader:
    format: str | None
    delimiter: str | None
    skip_rows: int
    lists: Sequence[str]
    wants_rows: bool
    skip: Callable[[str], None] | None
    """It is told of each uneven row, which is then left out."""

    def parse(self, text: str) -> Json:
        refuse_binary(text)
        if self.format != "xml":
            refuse_wrapping(text)
        if format := self.format or ("csv" if self.delimiter or self.skip_rows else None):
            return self._read(text, format)
        format = detect(text)
        try:
            parsed = self._read(text, format)
        except BadValue as error:
            hint = f"It was read as {format.upper()}; if it is not, name its format in `from`."
            raise BadValue(f"{error.message} {hint}", code=error.code) from None
        refuse_prose(text, format, parsed)
        return parsed

    def _read(self, text: str, format: str) -> Json:
        if format == "xml":
            document = read_xml(text, self.lists)
            return records_of(document) if self.wants_rows else document
        if format in ("csv", "tsv"):
            return read_csv(text, self.delimiter or ("\t" if format == "tsv" else None), self.skip_rows, self.skip)
        return {"json": read_json, "jsonl": read_jsonl, "yaml": read_yaml}[format](text)
