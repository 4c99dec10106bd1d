from typing import Literal

from activities.builtin.data.formats.file_content import as_prose
from activities.builtin.messages.apprise.client import send_to
from stockpot import Context, component
from stockpot.secrets.custody import opens
from stockpot.values import Json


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
    text = await as_prose(message, ctx)
    id = await ctx.notify(title, text, level)
    if to:
        await send_to(_recipients(to), title, text, level, ctx)
    return {"id": id, "title": title, "message": text, "level": level}
