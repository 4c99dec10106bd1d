from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from gateway.dependencies import App, Watch, idempotency_of_hook
from gateway.problems import problem
from gateway.public.access import Token, plan_behind
from gateway.public.chatting import ChatAnswer, ChatPost, answer_to, input_for, read_post
from gateway.public.rendering import HEADERS, page_with_script
from gateway.public.routes import page_router, script_router
from gateway.strangers import for_a_stranger
from stockpot.events import ENDED
from stockpot.language.chats import MESSAGE
from stockpot.language.fields import in_words
from stockpot.store import runs
from stockpot.store.sql import new_id

PATIENCE = 25  # seconds, which is less than proxies usually have

_PATH = "/chat/{tenant}/{recipe}"
_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": ChatPost.model_json_schema()}}}}
_PENDING = {"description": "The run has not ended yet", "model": ChatAnswer}
_pages, _messages = page_router("chats"), script_router("chats")

Wait = Annotated[float, Query(ge=0, le=PATIENCE, description="Seconds to wait for the answer.")]


@_pages.get(_PATH)
async def show_chat(tenant: str, recipe: str, request: Request, app: App, token: Token = "") -> Response:
    """The page for talking to a recipe. It needs no API key."""
    program = (await plan_behind("chat", app, tenant, recipe, token)).program
    return page_with_script(request, "chat", title=in_words(program.name), text=program.description)


@_messages.post(_PATH, response_model=ChatAnswer, responses={202: _PENDING}, openapi_extra=_BODY)
async def send_message(
    tenant: str, recipe: str, request: Request, app: App, watcher: Watch, token: Token = "", wait: Wait = PATIENCE
) -> Response:
    """Start a run with `{message, sessionId}` and give its answer, or give the answer to an earlier message."""
    plan, posted = await plan_behind("chat", app, tenant, recipe, token), await read_post(request)
    # No recipe has this name, so the `id` of a delivery to its webhook cannot pass for a message.
    once = idempotency_of_hook(f"chat/{recipe}", f"{posted.session_id} {posted.message_id}")
    if posted.message is None:
        if (run := await app.store.peek(runs.repeat_of, tenant, once)) is None:
            detail = "The conversation has no such message. It never arrived, or is no longer kept."
            return problem(404, "message_not_found", detail, headers=HEADERS)
    else:
        request.app.state.page_rates.admit_post(request, f"chat/{tenant}/{recipe}")
        input, id = await for_a_stranger(input_for, plan.program, posted.message, posted.session_id), new_id()
        run = await app.store.write(runs.create, tenant, plan, input, once, id=id)
        if run.id != id and (await app.store.read(runs.value, run.id, "input")).get(MESSAGE) != posted.message:
            detail = "Another message of the conversation has this id. Give each its own."
            return problem(409, "idempotency_conflict", detail, headers=HEADERS)
        await app.dispatcher.start(run)
    if wait and run.status not in ENDED:
        await watcher.until(run.id, lambda _, status: status in ENDED, wait)
    answer = await app.store.read(answer_to, posted, run.id)
    return Response(answer.model_dump_json(), 202 if answer.status == "pending" else 200, HEADERS, "application/json")


router = APIRouter()
router.include_router(_pages)
router.include_router(_messages)
