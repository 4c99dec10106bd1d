from typing import Literal

from activities.apprise_client import send_to
from stockpot import Context, component
from stockpot.values import Json, as_text


@component(category="output", data=False)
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
        await send_to([to] if isinstance(to, str) else to, title, text, level, ctx.egress_policy)
    return {"id": id, "title": title, "message": text, "level": level}
