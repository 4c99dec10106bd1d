import asyncio
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TypedDict

from activities.builtin.scripts.commands import workplace
from activities.builtin.scripts.commands.quoting import VALUE, script_of, variable
from activities.builtin.scripts.commands.streams import feed, listen
from stockpot import Context, component
from stockpot.apart.folders import scratch_folder
from stockpot.apart.program import NotStarted, Program
from stockpot.components import described
from stockpot.errors import BadValue, ComponentError, LimitExceeded
from stockpot.language.bound import BoundText, Parts, as_parts
from stockpot.language.catalogue import Binds, Flaw
from stockpot.values import Json, as_text, is_file, limits, preview

_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin"
_RUN_AS_CODE = re.compile(r"""\b(eval|(?:ba|da|z)?sh +-\w*c|python[\d.]* +-c|node +-e) +("[^"\0]*|'[^'\0]*|)\0""")
_LAST_WORDS = 1_000


class Finished(TypedDict):
    stdout: str
    stderr: str
    exitCode: int
    files: list[Json]


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    yield from _unfit_settings(settings.get("env"), settings.get("files"), settings.get("outputs"))
    try:
        script_of(skeleton := _skeleton_of(as_parts(settings["command"])))
    except BadValue as error:
        yield "command", error.message
        return
    if skeleton.strip() == VALUE:
        yield "command", "A `{{ … }}` is one word, so this can only name a program. Write the command out."
    elif found := _RUN_AS_CODE.search(skeleton):
        yield "command", f"`{found[1]}` runs the inserted value as code. Pass it as an argument, or in `env`."


def _unfit_settings(env: Json, files: Json, outputs: Json) -> Iterator[Flaw]:
    for name in env if isinstance(env, dict) else ():
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            yield "env", f"{preview(name)} is not a variable's name. Use letters, digits and `_`."
    paths = {"files": list(files) if isinstance(files, dict) else [], "outputs": _listed(outputs)}
    for key, path in ((key, path) for key, each in paths.items() for path in each if isinstance(path, str)):
        if flaw := workplace.flaw_of_path(path):
            yield key, flaw


@described(runs_programs=True)
@component(data=False, check=_check)
async def shell(
    command: Annotated[BoundText, Binds()],
    env: dict[str, Json] | None = None,
    stdin: Json = None,
    files: Json = None,
    outputs: str | list[str] | None = None,
    *,
    ctx: Context,
) -> Finished:
    """Runs a command on the worker's machine, in a fresh folder. Each `{{ … }}` in it is one word."""
    if not ctx._allows_shell:
        raise ComponentError(
            "`shell` is off, since a command can reach all that the worker can. "
            "Start `worker`, `dev`, `run` or `test` with --allow-shell.",
            code="shell_disabled",
        )
    for key, message, *_ in _unfit_settings(env, files, outputs):
        raise BadValue(f"with.{key}: {message}", code="invalid_settings")
    script, inserted = _script(as_parts(command))
    own = {name: _word(value, f"with.env.{name}") for name, value in (env or {}).items() if value is not None}
    async with scratch_folder() as scratch:
        work, home, temporary = (scratch / name for name in ("work", "home", "tmp"))
        for folder in (work, home, temporary):
            folder.mkdir()
        await workplace.lay_out(workplace.by_name(files), work, ctx)
        usual = {"PATH": f"{_PATH}:{Path(sys.executable).parent}", "HOME": str(home), "TMPDIR": str(temporary)}
        usual |= {"LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1", "IDEMPOTENCY_KEY": ctx.idempotency_key}
        code, stdout, stderr = await _run(script, work, usual | own | inserted, stdin, ctx)
        if code:
            raise _failure(code, stdout, stderr, ctx)
        saved = await workplace.save(_listed(outputs), work, ctx)
    return {"stdout": stdout, "stderr": stderr, "exitCode": code, "files": saved}


def _listed(value: Json) -> list[Json]:
    return value if isinstance(value, list) else [value] * (value is not None)


def _skeleton_of(parts: Parts) -> str:
    if any(isinstance(part, str) and VALUE in part for part in parts):
        raise BadValue("The command holds a zero byte. Remove it.", code="invalid_command")
    if any(isinstance(part, dict) and "identifier" in part for part in parts):
        raise BadValue("`| identifier` is for SQL. Remove it.", code="invalid_command")
    return "".join(part if isinstance(part, str) else VALUE for part in parts)


def _script(parts: Parts) -> tuple[str, dict[str, str]]:
    """The values come in the environment, which the script's first words take them out of."""
    script, values = script_of(_skeleton_of(parts)), [part["value"] for part in parts if isinstance(part, dict)]
    words = {number: _word(each, f"Value {number} in with.command") for number, each in enumerate(values, 1)}
    for number in script.numbers:
        if not re.fullmatch(r"-?[0-9]+", words[number]):
            raise BadValue(f"{preview(values[number - 1])} stands in `$(( … ))`, which takes only whole numbers.")
    taking = "".join(f"{variable(each)}=$_IN_{each}; unset _IN_{each}; " for each in words)
    return taking + script.text, {f"_IN_{number}": word for number, word in words.items()}


def _word(value: Json, place: str) -> str:
    if is_file(value):
        raise BadValue(f"{place} is the file {preview(value['name'])}. Put it in `files`, and write its name here.")
    if VALUE in (word := as_text(value)):
        raise BadValue(f"{place} holds a zero byte, which no argument can. Pass it in `stdin` or `files`.")
    if len(word.encode()) > limits.SHELL_WORD_BYTES:
        most = limits.SHELL_WORD_BYTES // 1024
        raise LimitExceeded(f"{place} is over the limit of {most} KiB for a word. Pass it in `stdin` or `files`.")
    return word


async def _run(script: str, folder: Path, env: dict[str, str], stdin: Json, ctx: Context) -> tuple[int, str, str]:
    try:
        program = await Program.start(["/bin/sh", "-c", script, "command"], folder, env)
    except NotStarted as error:
        raise ComponentError(f"The command cannot be started: {error.message}.", code="shell_failed") from None
    try:
        async with asyncio.TaskGroup() as group:
            feeding = group.create_task(feed(program.stdin, stdin, ctx))
            stdout = group.create_task(listen(program.stdout, "stdout", "info", ctx))
            stderr = group.create_task(listen(program.stderr, "stderr", "warning", ctx))
            code = await program.wait()
            feeding.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    finally:
        await asyncio.shield(asyncio.gather(program.end(), _drain(program.stdout), _drain(program.stderr)))
    return code, stdout.result(), stderr.result()


async def _drain(stream: asyncio.StreamReader) -> None:
    """asyncio sees a process end only once its pipes are empty."""
    with suppress(TimeoutError):
        async with asyncio.timeout(10):
            while await stream.read(2**16):
                pass


def _failure(code: int, stdout: str, stderr: str, ctx: Context) -> ComponentError:
    out, err = (ctx._scrubber.text(each)[-_LAST_WORDS:] for each in (stdout, stderr))
    message = f"The command exited with code {code}. {(err.strip() or out.strip())}".strip()
    return ComponentError(message, code="shell_failed", details={"exitCode": code, "stdout": out, "stderr": err})
