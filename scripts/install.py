"""`pip install` in a fraction of the time: pip fetches only uv, and uv fetches the rest from where pip would.

uv does not read pip's settings, so they are translated. It runs before anything is installed, on the standard library.
"""

import ast
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

_PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
_PINNED = ("--quiet", "--constraint", str(Path(__file__).parents[1] / "constraints.txt"))
# As variables and not as arguments, since a URL may hold a password and any user can read a process's arguments.
_VARIABLES = {
    "index-url": ["UV_DEFAULT_INDEX"],
    "extra-index-url": ["UV_INDEX"],
    "trusted-host": ["UV_INSECURE_HOST"],
    "constraint": ["UV_CONSTRAINT"],
    "cert": ["SSL_CERT_FILE"],
    "client-cert": ["SSL_CLIENT_CERT"],
    "proxy": ["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"],
}
_UVS_OWN_SOURCES = ("UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL", "UV_EXTRA_INDEX_URL", "UV_FIND_LINKS")


def _pip_settings() -> dict[str, str]:
    """What `pip install` goes by: a variable before the section `install`, and that before `global`."""
    listed = subprocess.run([*_PIP, "config", "list"], capture_output=True, text=True, check=True).stdout
    found = dict(line.split("=", 1) for line in listed.splitlines() if "=" in line)
    return {
        key.removeprefix(section): text
        for section in ("global.", "install.", ":env:.")
        for key, value in found.items()
        if key.startswith(section) and (text := ast.literal_eval(value))
    }


def _with_uv(arguments: list[str]) -> int:
    settings = _pip_settings()
    environment = {name: value for name, value in os.environ.items() if name not in _UVS_OWN_SOURCES}
    for key in _VARIABLES.keys() & settings.keys():
        environment |= dict.fromkeys(_VARIABLES[key], " ".join(settings[key].split()))
    if links := [each for each in settings.get("find-links", "").split() if "://" in each or Path(each).exists()]:
        environment["UV_FIND_LINKS"] = ",".join(links)
    # pip takes the best version from any of its indexes, and trusts the system's certificates.
    options = ["--no-config", "--index-strategy", "unsafe-best-match", "--system-certs", "--python", sys.executable]
    if settings.get("no-index", "").lower() in ("1", "y", "yes", "t", "true", "on"):
        options.append("--no-index")
    command = [sys.executable, "-m", "uv", "pip", "install", *_PINNED, *options, *arguments]
    return subprocess.call(command, env=environment)


def _with_pip(arguments: list[str]) -> int:
    return subprocess.call([*_PIP, "install", *_PINNED, *arguments])


def install(arguments: list[str]) -> int:
    has_uv = importlib.util.find_spec("uv") or _with_pip(["--only-binary", "uv", "uv"]) == 0
    if has_uv and _with_uv(arguments) == 0:
        return 0
    print("uv could not install it, so pip is trying. That takes longer.", file=sys.stderr)
    return _with_pip(arguments)


if __name__ == "__main__":
    sys.exit(install(sys.argv[1:]))
