import re
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from gateway.bodies import new_router
from gateway.dependencies import App, Reader
from stockpot.store import files

router = new_router("files")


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
