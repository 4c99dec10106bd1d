"""Small stored files, as resources. As with `GET /api/v1/files/{id}`, any key of their tenant may read them."""

from base64 import b64encode
from contextlib import suppress

from mcp import types

from gateway.mcp.asker import Asker
from stockpot.errors import LimitExceeded
from stockpot.store import files
from stockpot.values import limits, preview

PREFIX = "stockpot://files/"
MOST_BYTES = limits.MIB
TEMPLATE = types.ResourceTemplate(
    uri_template=f"{PREFIX}{{id}}",
    name="file",
    description=f"A stored file of up to {MOST_BYTES // limits.MIB} MiB, by the `id` that a run's output gives.",
)


async def read(asker: Asker, uri: str) -> types.TextResourceContents | types.BlobResourceContents:
    file = await asker.app.store.read(files.get, asker.who.tenant, uri.removeprefix(PREFIX))
    if file.size > MOST_BYTES:
        raise LimitExceeded(
            f"The file {preview(file.name)} has {file.size:,} bytes, over the limit of {MOST_BYTES // limits.MIB} MiB "
            f"for a resource. Download it with `GET /api/v1/files/{file.id}`."
        )
    content = await asker.app.blobs.get(files.blob_key(file.id))
    if b"\0" not in content:
        with suppress(UnicodeDecodeError):
            return types.TextResourceContents(uri=uri, mime_type=file.content_type, text=content.decode())
    return types.BlobResourceContents(uri=uri, mime_type=file.content_type, blob=b64encode(content).decode())
