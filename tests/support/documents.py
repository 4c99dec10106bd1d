"""Small documents made on the spot, and a context that keeps files and logs in memory."""

import io
import zipfile

import xlsxwriter

from activities.builtin.data.convert import convert
from stockpot import Context
from stockpot.secrets.scrubbing import Scrubber


class Bench(Context):
    """Stands for a node's context."""

    _scrubber = None

    def __init__(self):
        self.files, self.contents, self.logs, self._scrubber = self, {}, [], Scrubber()

    def log(self, message, level="info"):
        self.logs.append(message)

    def add(self, content, name="sent"):
        self.contents[id := str(len(self.contents))] = content
        return {"id": id, "name": name, "size": len(content), "contentType": "application/octet-stream"}

    async def save(self, name, chunks, content_type=None):
        return self.add(b"".join([chunk async for chunk in chunks]), name)

    async def stream(self, file):
        async def chunks():
            yield self.contents[file["id"]][:3]
            yield self.contents[file["id"]][3:]

        return chunks()

    async def convert(self, value, to="json", name="sent", **settings):
        """Bytes are given as a file."""
        return await convert(
            to, value=self.add(value, name) if isinstance(value, bytes) else value, **settings, ctx=self
        )


def zipped(entries):
    """By names or by `ZipInfo`s."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in entries.items():
            archive.writestr(name, each)
    return content.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def claiming(content, size):
    """A zip file whose last entry says that it unpacks to this."""
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + size.to_bytes(4, "little") + content[at + 4 :]


def xlsx(*rows, then=lambda book, sheet: None):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet("Orders")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        then(book, sheet)
    return content.getvalue()


def ods(*rows, manifest=""):
    """Each row is its XML."""
    prefixes = ("office", "table", "text", "calcext")
    spaces = " ".join(f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"' for each in prefixes)
    table = f'<office:spreadsheet><table:table table:name="Orders">{"".join(rows)}</table:table></office:spreadsheet>'
    body = f"<office:body>{table}</office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest>{manifest}</manifest:manifest>",
            "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
        }
    )


def pdf(*pages, trailer=""):
    """Each page is its text, or None for a scan."""
    picture = "q 200 0 0 200 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G ID x EI Q"
    font = "<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>"
    kids = " ".join(f"{3 + 2 * number} 0 R" for number in range(len(pages)))
    objects = ["<</Type/Catalog/Pages 2 0 R>>", f"<</Type/Pages/Count {len(pages)}/Kids[{kids}]>>"]
    for text in pages:
        drawn = picture if text is None else f"BT /F 9 Tf 9 99 Td ({text}) Tj ET"
        objects += [
            f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 200 200]/Resources{font}/Contents {len(objects) + 2} 0 R>>",
            f"<</Length {len(drawn)}>>stream\n{drawn}\nendstream",
        ]
    body = "".join(f"{number} 0 obj\n{each}\nendobj\n" for number, each in enumerate(objects, 1))
    return f"%PDF-1.4\n{body}trailer\n<</Root 1 0 R{trailer}>>\n%%EOF\n".encode()
