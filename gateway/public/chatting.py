"""What a visitor posts to a chat, and what they are told of its run."""

import re
import secrets
from typing import Literal, NamedTuple

from fastapi import Request
from pydantic import ConfigDict, Field, ValidationError
from pydantic_core import to_json
from sqlalchemy import Connection

from gateway.public.posts import TEXT_BYTES, Unreadable
from gateway.strangers import for_a_stranger
from gateway.uploads import stream_body
from stockpot import api
from stockpot.errors import BadValue, Invalid, LimitExceeded
from stockpot.events import ENDED
from stockpot.language.chats import MESSAGE, chat_input
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Program
from stockpot.secrets.sealing import masked
from stockpot.store import runs
from stockpot.store.sql import digest_of
from stockpot.values import Json, clip, labels, loads, preview
from stockpot.values.validation import explain

APOLOGY = "Sorry, something went wrong, and there is no answer to this message."
DONE = "Done."
SHORTEST_ID, LONGEST_ID = 32, 128

_HARD_TO_GUESS = re.compile(rf"[A-Za-z0-9_-]{{{SHORTEST_ID},{LONGEST_ID}}}")


class ChatPost(api.Shape):
    model_config = ConfigDict(extra="forbid", validate_by_name=False)

    message: str | None = Field(None, description="Left out to ask for the answer to an earlier one.")
    session_id: str | None = Field(None, description="Left out to begin a conversation.")
    message_id: str | None = Field(None, min_length=1, max_length=255, description="A repeat starts no second run.")


class ChatAnswer(api.Shape):
    session_id: str
    message_id: str
    status: Literal["answered", "pending", "failed"]
    text: str | None


class Posted(NamedTuple):
    message: str | None
    session_id: str
    message_id: str


def new_chat_id() -> str:
    return secrets.token_hex(SHORTEST_ID // 2)


async def read_post(request: Request) -> Posted:
    # No other site's page can have a browser send this type.
    if not labels.is_json(labels.media_type(request.headers.get("content-type", ""))):
        raise Unreadable('Send JSON such as {"message": "Hello"}, with `Content-Type: application/json`.')
    content = b"".join([chunk async for chunk in stream_body(request, TEXT_BYTES, "a message")])
    return await for_a_stranger(_parsed, content, request.headers.get("idempotency-key"))


def _parsed(content: bytes, key: str | None) -> Posted:
    try:
        post = ChatPost.model_validate(loads(content), from_attributes=False)
    except (BadValue, LimitExceeded) as error:
        raise Unreadable(error.message) from None
    except ValidationError as invalid:
        keys = (each.alias or name for name, each in ChatPost.model_fields.items())
        raise Unreadable(clip(explain(invalid.errors()[0], (), keys), 500)) from None
    message_id = post.message_id or key
    if post.message is None and not message_id:
        raise Unreadable("It needs a `message`, or the `sessionId` and `messageId` of one to ask for its answer.")
    if post.message is not None and not post.message.strip():
        raise Unreadable("The message is empty.")
    return Posted(post.message, _session_of(post.session_id, message_id), message_id or new_chat_id())


def _session_of(given: str | None, message_id: str | None) -> str:
    """Whoever knows its id is in the conversation. A first message that is sent again must lead to the same one."""
    if given is None and message_id is None:
        return new_chat_id()
    random = f"{SHORTEST_ID} to {LONGEST_ID} random letters, digits, `-` or `_`, such as a UUID"
    if given is None and not _HARD_TO_GUESS.fullmatch(message_id or ""):
        raise Unreadable(
            f"The message's id {preview(message_id)} could be guessed. Without a `sessionId`, use {random}."
        )
    if given is not None and not _HARD_TO_GUESS.fullmatch(given):
        raise Unreadable(f"`sessionId` is {preview(given)}. Leave it out to be given one, or use {random}.")
    return given or digest_of(["chat", message_id])[:SHORTEST_ID]


def input_for(program: Program, message: str, session_id: str) -> Json:
    try:
        return accept_input(program, chat_input(program.inputs, message, session_id))
    except Invalid as refusal:
        path = f"input.{MESSAGE}"
        if (misfit := next((each for each in refusal.problems if each.path == path), None)) is None:
            raise
    if len(message) > (longest := (program.inputs or {})[MESSAGE].get("maxLength", len(message))):
        raise Unreadable(f"The message is too long: it has {len(message):,} characters, and may have {longest:,}.")
    raise Unreadable(misfit.message.removeprefix(f"{path}: "))


def answer_to(db: Connection, posted: Posted, run_id: str) -> ChatAnswer:
    run, ids = runs.get(db, None, run_id), {"session_id": posted.session_id, "message_id": posted.message_id}
    if run.status not in ENDED:
        return ChatAnswer(**ids, status="pending", text=None)
    if run.status != "completed":
        return ChatAnswer(**ids, status="failed", text=APOLOGY)
    is_chosen = runs.plan_of(db, run).program.graph.has_output
    return ChatAnswer(**ids, status="answered", text=text_of(runs.value(db, run_id, "output"), is_chosen=is_chosen))


def text_of(output: Json, *, is_chosen: bool) -> str:
    """Data is shown only if the recipe has an `output`. What a last node happens to give may not be for strangers."""
    has_text = isinstance(output, dict) and "text" in output
    said = masked(output["text"] if has_text else output)
    if isinstance(said, str):
        return said if said.strip() else DONE
    if said is None or (isinstance(said, dict | list) and not is_chosen):
        return DONE
    return to_json(said, indent=2).decode()
