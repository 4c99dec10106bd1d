import re
from typing import Annotated
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from gateway.bodies import new_router
from gateway.dependencies import App, Operator, Reader
from gateway.multipart import is_multipart, read_multipart
from gateway.uploads import Uploads, stream_body
from stockpot import api
from stockpot.errors import BadValue
from stockpot.store import files
from stockpot.values import limits
from stockpot.values.compression import unpacked

router = new_router("files")

_BYTES = {"type": "string", "format": "binary"}
_FILE_BODY = {
    "requestBody": {
        "content": {
            "application/octet-stream": {"schema": _BYTES},
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BYTES}, "required": ["file"]}},
        }
    }
}


@router.post("/files", status_code=201, openapi_extra=_FILE_BODY)
async def upload(
    request: Request,
    response: Response,
    app: App,
    who: Operator,
    name: Annotated[str | None, Query(description="The file's name.")] = None,
) -> api.File:
    """Store a file, to give it to runs as an input. The body is the file, or a multipart form with one file."""
    content_type = request.headers.get("content-type", "")
    chunks = stream_body(request, limits.FILE_BYTES, "a file")
    if packing := request.headers.get("content-encoding"):
        chunks = unpacked(chunks, packing)
    async with Uploads(app, who.tenant) as uploads:
        if is_multipart(content_type):
            await read_multipart(chunks, content_type, lambda own, *file: uploads.save(name or own, *file))
        else:
            await uploads.save(name or "", content_type, chunks)
        if len(uploads.files) != 1:
            raise BadValue(f"The form has {len(uploads.files)} files. Send one, as in `curl -F file=@report.csv`.")
        (file,) = uploads.keep_loose()
    response.headers["Location"] = f"/api/v1/files/{file['id']}"
    return api.File.model_validate(file)


@router.get("/files/{id}", response_class=StreamingResponse)
async def download(id: str, app: App, who: Reader) -> StreamingResponse:
    file = await app.store.read(files.get, who.tenant, id)
    plain_name = re.sub(r"[^\w. -]", "_", file.name, flags=re.ASCII)
    headers = {
        "Content-Type": file.content_type,
        "Content-Length": str(file.size),
        # Always a download: a file that a recipe fetched must never run as a page of this origin.
        "Content-Disposition": f"attachment; filename=\"{plain_name}\"; filename*=UTF-8''{quote(file.name, safe='')}",
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(await app.blobs.open(files.blob_key(file.id)), headers=headers)
