import asyncio
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypedDict

from activities.builtin.scripts.commands import workplace
from activities.builtin.scripts.commands.quoting import VALUE, script_of, variable
from activities.builtin.scripts.commands.streams import feed, let_go, listen
from stockpot import Context, component
from stockpot.apart.folders import scratch_folder
from stockpot.apart.program import NotStarted, Program
from stockpot.components import described
from stockpot.errors import BadValue, ComponentError, LimitExceeded
from stockpot.language.bound import BoundText, Parts, as_parts
from stockpot.language.catalogue import Binds, Flaw
from stockpot.values import Json, as_text, is_file, limits, preview

_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin"
_SHELL = r"(?:ba|da|k|z)?sh"
_RUN_AS_CODE = re.compile(
    rf"\b(eval|trap|awk|sed|jq|{_SHELL} +-\w*c|python[\d.]* +-c|node +-e|perl +-e) +"
    r"""(?:"[^"\0]{0,999}|'[^'\0]{0,999}|)\0"""
    rf"|\b({_SHELL}|python[\d.]*|node|psql|mysql)(?: +-\w*){{0,9}} *"
    r"""<<-? *['"]?(\w++)[^\n<]*+\n(?:(?!\t*\3$).*\n){0,100}?.*\0""",
    re.MULTILINE,
)
_SHEBANG = re.compile(rf"#! *(\S*/env +{_SHELL}|\S*/{_SHELL})((?: +-\w+)*) *")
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
        _shell_for(skeleton)
    except BadValue as error:
        yield "command", error.message
        return
    if skeleton.strip() == VALUE:
        yield "command", "A `{{ … }}` is one word, so this can only name a program. Write the command out."
    elif found := _RUN_AS_CODE.search(skeleton):
        yield (
            "command",
            f"`{found[1] or found[2]}` runs the inserted value as code. Pass it as an argument, or in `env`.",
        )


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
    arguments, inserted = _arguments(as_parts(command))
    own = {name: _word(value, f"with.env.{name}") for name, value in (env or {}).items() if value is not None}
    async with scratch_folder() as scratch:
        work, home, temporary = (scratch / name for name in ("work", "home", "tmp"))
        for folder in (work, home, temporary):
            folder.mkdir()
        await workplace.lay_out(workplace.by_name(files), work, ctx)
        usual = {"PATH": f"{_PATH}:{Path(sys.executable).parent}", "HOME": str(home), "TMPDIR": str(temporary)}
        usual |= {"LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1", "IDEMPOTENCY_KEY": ctx.idempotency_key}
        code, stdout, stderr = await _run(arguments, work, usual | own | inserted, stdin, ctx)
        if code:
            raise _failure(code, stdout, stderr, ctx)
        saved = await workplace.save(_listed(outputs), work, ctx)
    return {"stdout": stdout, "stderr": stderr, "exitCode": code, "files": saved}


def _listed(value: Json) -> list[Json]:
    return value if isinstance(value, list) else [value] * (value is not None)


def _skeleton_of(parts: Parts) -> str:
    if sum(map(len, parts)) > limits.SHELL_WORD_BYTES:
        raise BadValue(f"The command is over the limit of {limits.SHELL_WORD_BYTES // 1024} KiB. Put it in `files`.")
    if any(isinstance(part, str) and VALUE in part for part in parts):
        raise BadValue("The command holds a zero byte. Remove it.", code="invalid_command")
    if any(isinstance(part, dict) and "identifier" in part for part in parts):
        raise BadValue("`| identifier` is for SQL. Remove it.", code="invalid_command")
    return "".join(part if isinstance(part, str) else VALUE for part in parts)


def _shell_for(skeleton: str) -> list[str]:
    if not (first := skeleton.partition("\n")[0]).startswith("#!"):
        return ["/bin/sh"]
    if not _SHEBANG.fullmatch(first):
        message = f"{preview(first)} names no shell. Put such a script in `files`, and run it by its name."
        raise BadValue(message, code="invalid_command")
    return first.removeprefix("#!").split()


def _arguments(parts: Parts) -> tuple[list[str], dict[str, str]]:
    """The values come in the environment, which the script's first words take them out of."""
    script, values = (
        script_of(skeleton := _skeleton_of(parts)),
        [part["value"] for part in parts if isinstance(part, dict)],
    )
    words = {number: _word(each, f"Value {number} in with.command") for number, each in enumerate(values, 1)}
    for number in script.numbers:
        if not re.fullmatch(r"-?[0-9]{1,30}", words[number]):
            raise BadValue(f"{preview(values[number - 1])} stands in arithmetic, which takes only whole numbers.")
        words[number] = str(int(words[number]))  # `010` would be octal
    taking = "".join(f"{variable(each)}=$_IN_{each}; unset _IN_{each}; " for each in words)
    arguments = [*_shell_for(skeleton), "-c", taking + script.text, "command"]
    return arguments, {f"_IN_{number}": word for number, word in words.items()}


def _word(value: Json, place: str) -> str:
    if is_file(value):
        raise BadValue(f"{place} is the file {preview(value['name'])}. Put it in `files`, and write its name here.")
    if VALUE in (word := as_text(value)):
        raise BadValue(f"{place} holds a zero byte, which no argument can. Pass it in `stdin` or `files`.")
    if len(word.encode()) > limits.SHELL_WORD_BYTES:
        most = limits.SHELL_WORD_BYTES // 1024
        raise LimitExceeded(f"{place} is over the limit of {most} KiB for a word. Pass it in `stdin` or `files`.")
    return word


async def _run(
    command: list[str], folder: Path, env: dict[str, str], stdin: Json, ctx: Context
) -> tuple[int, str, str]:
    try:
        program = await Program.start(command, folder, env)
    except NotStarted as error:
        raise ComponentError(f"`{command[0]}` cannot be started: {error.message}.", code="shell_failed") from None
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
        await asyncio.shield(let_go(program))
    return code, stdout.result(), stderr.result()


def _failure(code: int, stdout: str, stderr: str, ctx: Context) -> ComponentError:
    out, err = (ctx._scrubber.text(each)[-_LAST_WORDS:] for each in (stdout, stderr))
    message = f"The command exited with code {code}. {(err.strip() or out.strip())}".strip()
    return ComponentError(message, code="shell_failed", details={"exitCode": code, "stdout": out, "stderr": err})
