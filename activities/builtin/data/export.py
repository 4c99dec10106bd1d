from stockpot import Context, component
from stockpot.secrets.custody import opens
from stockpot.values import Json, as_text, is_file


@component(category="output")
@opens()
async def export(filename: str, content: Json = ..., *, ctx: Context) -> Json:
    """Saves text, JSON or another file as a file to download from the run."""
    content = ctx.data if content is ... else content
    return await ctx.files.save(filename, await ctx.files.stream(content) if is_file(content) else as_text(content))
