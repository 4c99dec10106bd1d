import time

from fastapi import Request, Response
from sqlalchemy import Connection

from gateway.dependencies import App, Watch
from gateway.public.filling import Filled, fill
from gateway.public.posts import OPENAPI_BODY, Post
from gateway.public.rendering import controls, notice, page
from gateway.public.routes import page_router
from gateway.strangers import for_a_stranger
from gateway.uploads import Uploads
from gateway.watcher import Watcher
from stockpot.language.fields import Field, of_approval
from stockpot.language.inputs import misfits_of_decision
from stockpot.process.services import Services
from stockpot.store import approvals
from stockpot.store.approvals import Linked, Stage
from stockpot.values import Json, timestamp

router = page_router("approvals")

PATIENCE = 5
"""For how many seconds a request waits for its approval to open: the link is mostly sent by the node before it."""

_ASKING, _DECISION = "stockpot-asking", "decision"
_DECISIONS = {"approve": True, "reject": False, "true": True, "false": False}
_NOTICES: dict[Stage, tuple[str, str]] = {
    "early": ("This is not open yet", "Nothing has been decided. Open the link again in a little while."),
    "approved": ("This has already been approved", "The first decision is the one that counts."),
    "rejected": ("This has already been rejected", "The first decision is the one that counts."),
    "timed_out": ("This has timed out", "Nobody decided in time."),
    "skipped": ("This is no longer needed", "Things went on without this decision."),
    "ended": ("This has ended", "It was stopped before anybody decided."),
}


@router.get("/approvals/{token}")
async def show_approval(token: str, request: Request, app: App, watcher: Watch) -> Response:
    """The page behind `links.<approval id>`. It changes nothing, since mail scanners open links."""
    return _page(request, await _once_open(app, watcher, token), 200)


@router.post("/approvals/{token}", openapi_extra=OPENAPI_BODY)
async def decide_approval(token: str, request: Request, app: App, watcher: Watch) -> Response:
    """Decide with `decision=approve` or `decision=reject`, beside the fields of the approval's `form`."""
    linked = await _once_open(app, watcher, token)
    if linked.wait is None:
        return _page(request, linked, 409)
    async with Uploads(app, linked.run.tenant) as uploads:
        sent = await Post(request, uploads).fields()
        if sent.get(_ASKING, linked.asking) != linked.asking:
            return _page(request, linked, 409)
        approved, filled = await for_a_stranger(_checked, linked.wait.form, sent)
        if approved is None or (approved and filled.errors):
            return _page(request, linked, 422, filled)
        uploads.refuse_others(filled.values)

        def decide(db: Connection) -> bool:
            if is_first := approvals.decide(db, token, linked.asking, approved, filled.values):
                uploads.keep(db, linked.run.id, filled.files)
            return is_first

        if not await app.store.write(decide):
            return _page(request, await app.store.read(approvals.find, token), 409)
    await app.dispatcher.deliver([linked.run.id])
    title = "Approved" if approved else "Rejected"
    return notice(request, 200, title, "Your decision has been recorded. You can close this page.", is_good=approved)


async def _once_open(app: Services, watcher: Watcher, token: str) -> Linked:
    deadline = time.monotonic() + PATIENCE
    while (linked := await app.store.read(approvals.find, token)).stage == "early":
        if watcher.is_closed or (left := deadline - time.monotonic()) <= 0:
            break
        await watcher.until(linked.run.id, lambda seq, _status: bool(seq > linked.run.last_seq), left)
    return linked


def _checked(form: Json, sent: dict[str, Json]) -> tuple[bool | None, Filled]:
    fields = of_approval(form)
    own = {name: sent[posted] for name, posted in _posted_names(fields).items() if posted in sent}
    filled = fill(fields, own, is_from_page=_ASKING in sent)
    has_own_approved = any(field.name == "approved" for field in fields)
    word = sent.get(_DECISION, None if has_own_approved else sent.get("approved"))
    approved = _DECISIONS.get(str(word).lower())
    if approved is None:
        filled.errors = {None: ["Choose Approve or Reject: send `decision=approve` or `decision=reject`."]}
    elif approved and form:
        filled.blame(fields, misfits_of_decision(form, filled.values, ("values",)), "values")
    return approved, filled


def _posted_names(fields: list[Field]) -> dict[str, str]:
    """A field that has the name of one of the page's own makes way for it."""
    return {each.name: f"values.{each.name}" if each.name in (_DECISION, _ASKING) else each.name for each in fields}


def _page(request: Request, linked: Linked, status: int, filled: Filled | None = None) -> Response:
    if linked.wait is None:
        return notice(request, status, *_NOTICES[linked.stage])
    fields, expires_at = of_approval(linked.wait.form), linked.wait.expires_at
    stale = {None: ["This has been asked again since you opened it. Read it, and decide again."]}
    return page(
        request,
        "approval",
        status,
        title="Your decision is needed",
        text=linked.wait.message,
        until=expires_at and timestamp(expires_at),
        controls=controls(fields, filled, _posted_names(fields)),
        errors=filled.errors if filled else stale if status == 409 else {},
        hidden={_ASKING: linked.asking},
    )
