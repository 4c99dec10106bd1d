"""A slow service, written the way Stockpot expects one. It turns a draft into a wiki page, and keeps pages.

A short draft is answered at once. A long one is answered with "pending", and its result is then posted to the
`callback_url` and served at the `poll_url`. Offering both costs little, and the run takes whichever comes first.
"""

import asyncio
import json
import uuid
from dataclasses import dataclass
from typing import Annotated, Any

import httpx
from fastapi import BackgroundTasks, FastAPI, Header, HTTPException
from pydantic import BaseModel

SHORT_DRAFT_BYTES = 2048
WORK_SECONDS = 2
CALLBACK_PAUSES = (0, 1, 5, 30)


class Draft(BaseModel):
    draft: str
    callback_url: str | None = None


class Page(BaseModel):
    title: str
    body: str


@dataclass
class Task:
    id: str
    result: dict[str, Any] | None = None

    def reply(self) -> dict[str, Any]:
        waiting = {
            "pending": True,
            "task_id": self.id,
            "poll_url": f"/tasks/{self.id}",
            "estimated_seconds": WORK_SECONDS,
        }
        return self.result or {"success": True, **waiting}


app = FastAPI()
# A real service keeps these in a database, so that a task outlives a restart.
tasks: dict[str, Task] = {}
pages: dict[str, Page] = {}


def synthesise(draft: str) -> dict[str, Any]:
    """Stands in for a language model, down to the code fence around its JSON."""
    title, _, body = draft.strip().partition("\n")
    if not title:
        return {"success": False, "error": "The draft is empty."}
    page = {"title": title.lstrip("# ").strip(), "body": body.strip()}
    return {"success": True, "data": {"text": f"Here is the page:\n```json\n{json.dumps(page)}\n```"}}


@app.post("/synthesise")
async def submit(
    request: Draft, background: BackgroundTasks, idempotency_key: Annotated[str | None, Header()] = None
) -> dict[str, Any]:
    if len(request.draft.encode()) < SHORT_DRAFT_BYTES:
        return synthesise(request.draft)
    # A request can come twice. Its key is then the same, so taking the key as the task's id does the work once.
    task = Task(idempotency_key or uuid.uuid4().hex)
    if tasks.setdefault(task.id, task) is task:
        background.add_task(work, task, request)
    return tasks[task.id].reply()


async def work(task: Task, request: Draft) -> None:
    await asyncio.sleep(WORK_SECONDS)
    task.result = synthesise(request.draft)
    if request.callback_url:
        await call_back(request.callback_url, {"task_id": task.id, **task.result})


async def call_back(url: str, body: dict[str, Any]) -> None:
    """Any 200 is final, also `noop`, and so is a 4xx. After the last try the result is still there to be polled."""
    async with httpx.AsyncClient(trust_env=False) as client:
        for pause in CALLBACK_PAUSES:
            await asyncio.sleep(pause)
            try:
                status = (await client.post(url, json=body)).status_code
            except httpx.TransportError:
                continue
            if status < 500 and status != 429:
                return


@app.get("/tasks/{id}")
async def poll(id: str) -> dict[str, Any]:
    if id not in tasks:
        raise HTTPException(404, "There is no such task.")
    return tasks[id].reply()


@app.put("/pages/{slug}")
async def store_page(slug: str, page: Page) -> dict[str, Any]:
    pages[slug] = page
    return {"stored": f"/pages/{slug}", "title": page.title, "characters": len(page.body)}


@app.get("/pages/{slug}")
async def read_page(slug: str) -> Page:
    if slug not in pages:
        raise HTTPException(404, "There is no such page.")
    return pages[slug]
