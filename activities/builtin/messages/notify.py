from typing import Literal

from activities.builtin.messages.apprise.client import send_to
from stockpot import Context, component
from stockpot.secrets.custody import opens
from stockpot.values import Json, as_text


def _recipients(to: Json) -> list[Json]:
    return to if isinstance(to, list) else [to]


@component(category="output", data=False)
@opens("to", sent_to=lambda settings: _recipients(settings.get("to")))
async def notify(
    title: str,
    message: Json = "",
    level: Literal["info", "success", "warning", "error"] = "info",
    to: str | list[str] | None = None,
    *,
    ctx: Context,
) -> Json:
    """Stores an in-app notification, and sends it to any Apprise URLs in `to`."""
    text = as_text(message)
    id = await ctx.notify(title, text, level)
    if to:
        await send_to(_recipients(to), title, text, level, ctx.egress_policy)
    return {"id": id, "title": title, "message": text, "level": level}
