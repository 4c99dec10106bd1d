import secrets

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from gateway.dependencies import App, idempotency_of_hook
from gateway.public.access import Token, plan_behind
from gateway.public.chatting import new_chat_id
from gateway.public.filling import Filled, fill
from gateway.public.posts import OPENAPI_BODY, Post
from gateway.public.rendering import HEADERS, controls, notice, page
from gateway.public.routes import page_router
from gateway.strangers import for_a_stranger
from gateway.uploads import Uploads
from stockpot.errors import Invalid
from stockpot.language.chats import SESSION
from stockpot.language.fields import Field, in_words, of_inputs
from stockpot.language.forms import ONCE
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Program
from stockpot.store import runs
from stockpot.store.sql import AnyRow, new_id
from stockpot.values import Json

router = page_router("forms")


@router.get("/forms/{tenant}/{recipe}")
async def show_form(tenant: str, recipe: str, request: Request, app: App, token: Token = "") -> Response:
    """The page that starts a recipe. It needs no API key."""
    plan = await plan_behind("form", app, tenant, recipe, token)
    return _thanks(request) if "sent" in request.query_params else _form(request, plan.program)


@router.post("/forms/{tenant}/{recipe}", openapi_extra=OPENAPI_BODY)
async def send_form(tenant: str, recipe: str, request: Request, app: App, token: Token = "") -> Response:
    """Start a run with the fields as its input."""
    plan = await plan_behind("form", app, tenant, recipe, token)
    request.app.state.page_rates.admit_post(request, f"{tenant}/{recipe}")
    async with Uploads(app, tenant) as uploads:
        post = Post(request, uploads)
        sent = await post.fields()
        filled = await for_a_stranger(_checked, plan.program, sent)
        if filled.errors:
            return _form(request, plan.program, filled)
        uploads.refuse_others(filled.values)
        # With the values in it, so that whoever goes back and changes one is not taken for a double click.
        showing = sent.get(ONCE) or request.headers.get("idempotency-key")
        once = idempotency_of_hook(recipe, f"form {showing} {post.digest(filled.typed)}") if showing else None

        def create(db: Connection) -> AnyRow:
            id = new_id()
            run = runs.create(db, tenant, plan, filled.values, once, id=id)
            if run.id == id:
                uploads.keep(db, id, filled.files)
            return run

        run = await app.store.write(create)
    await app.dispatcher.start(run)
    if not sent.get(ONCE):
        return _thanks(request)
    return RedirectResponse(f"?{request.url.include_query_params(sent=1).query}", 303, HEADERS)


def _has_sessions(program: Program) -> bool:
    return SESSION in (program.inputs or ()) and any(start.chat for start in program.starts)


def _fields(program: Program) -> list[Field]:
    """A visitor who could choose a chat's session could choose one that others have."""
    return [each for each in of_inputs(program.inputs) if not (each.name == SESSION and _has_sessions(program))]


def _checked(program: Program, sent: dict[str, Json]) -> Filled:
    fields = _fields(program)
    filled = fill(fields, sent, is_from_page=ONCE in sent)
    if _has_sessions(program):
        filled.values[SESSION] = new_chat_id()
    try:
        filled.values = accept_input(program, filled.values)
    except Invalid as refusal:
        filled.blame(fields, refusal.problems, "input")
    return filled


def _form(request: Request, program: Program, filled: Filled | None = None) -> Response:
    return page(
        request,
        "form",
        422 if filled else 200,
        title=in_words(program.name),
        text=program.description,
        controls=controls(_fields(program), filled),
        errors=filled.errors if filled else {},
        hidden={ONCE: secrets.token_urlsafe(16)},
    )


def _thanks(request: Request) -> Response:
    return notice(request, 200, "Thank you", "It has been sent. You can close this page.", is_good=True)
