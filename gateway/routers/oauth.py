from fastapi import Request, Response

from gateway.dependencies import App
from gateway.public.rendering import notice
from gateway.public.routes import page_router
from stockpot.connections.consent import CALLBACK

router = page_router("oauth")


@router.get(CALLBACK)
async def finish_consent(
    request: Request, app: App, state: str = "", code: str = "", error: str = "", error_description: str = ""
) -> Response:
    """Where a provider sends the browser after its consent page. A `state` works once."""
    outcome = await app.connections.consents.finish(state, code, error, error_description)
    if outcome is None:
        text = "It has been used, it is too old, or its connection was replaced. If need be, ask for a new one."
        return notice(request, 400, "This link is no longer valid", text)
    if outcome.error is None:
        text = f"The connection “{outcome.name}” is ready. {outcome.warning or 'You can close this page.'}"
        return notice(request, 200, "Connected", text, is_good=True)
    title = "Consent was not given" if outcome.is_declined else "This could not be connected"
    text = f"{outcome.error}\n\nNothing has changed for “{outcome.name}”. To try again, ask for a new link."
    return notice(request, 400, title, text)
