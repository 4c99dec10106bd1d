"""How Codex is launched: the operator's profile, with the run's policy forced over it."""

from pathlib import Path

import tomli_w

from runner.backends.base import CannotStart, Setup
from runner.backends.program import environment
from stockpot.agents.profiles import Profile
from stockpot.agents.spec import ExecutionPolicy
from stockpot.values import Json

_RIVALS_OF_THE_POLICY = ("approval_policy", "default_permissions")
_INSTRUCTIONS_LIMIT = 32 * 1024


def command(profile: Profile) -> list[str]:
    return [*(profile.command or [_bundled()]), "app-server", "--listen", "stdio://"]


def prepare(setup: Setup, home: Path) -> dict[str, str]:
    """Write config.toml, and give the environment that leads to it."""
    env = environment(setup) | {"CODEX_HOME": str(home), "NO_COLOR": "1"}
    chosen = {key: value for key, value in setup.profile.config.items() if key not in _RIVALS_OF_THE_POLICY}
    try:
        text = tomli_w.dumps(_merged(chosen, _forced(setup)))
    except TypeError as error:
        raise CannotStart(f"The backend's `config` cannot be written as TOML, which has no null: {error}.") from None
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    (home / "config.toml").write_text(text, encoding="utf-8")
    _pass_on_the_instructions(setup.workspace.resolve(), home)
    return env


def thread_settings(setup: Setup) -> dict[str, Json]:
    """A resumed thread would otherwise go on with the folder and the sandbox that it had before."""
    return {
        "cwd": str(setup.workspace),
        "sandbox": setup.policy.sandbox,
        "approvalPolicy": setup.policy.approval,
        "approvalsReviewer": "user",
    }


def sandbox(policy: ExecutionPolicy) -> dict[str, Json]:
    """Sent with each turn, since config.toml has no way to give `read-only` the network."""
    match policy.sandbox:
        case "danger-full-access":
            return {"type": "dangerFullAccess"}
        case "read-only":
            return {"type": "readOnly", "networkAccess": policy.network}
        case "workspace-write":
            excluded = {"excludeSlashTmp": True, "excludeTmpdirEnvVar": True}
            return {"type": "workspaceWrite", "networkAccess": policy.network, "writableRoots": [], **excluded}


def _forced(setup: Setup) -> dict[str, Json]:
    policy = setup.policy
    workspace = setup.workspace.resolve()
    return {
        "sandbox_mode": policy.sandbox,
        "sandbox_workspace_write": {
            "network_access": policy.network,
            "exclude_slash_tmp": True,
            "exclude_tmpdir_env_var": True,
            "writable_roots": [],
        },
        "shell_environment_policy": {"inherit": "core"},
        # Sandboxed commands can read CODEX_HOME, so neither a key nor a snapshot of the environment may land there.
        "cli_auth_credentials_store": "ephemeral",
        "features": {
            "shell_snapshot": False,
            "unbounded_connection_retries": False,
            # A goal has Codex start turns of its own, which no timeout would cover.
            "goals": False,
        },
        # A trusted repository's own .codex folder could start MCP servers and hooks, which no sandbox holds.
        "projects": {str(folder): {"trust_level": "untrusted"} for folder in (workspace, setup.workspace)},
        **({} if policy.network else {"web_search": "disabled"}),
    }


def _pass_on_the_instructions(workspace: Path, home: Path) -> None:
    """Codex skips the AGENTS.md of an untrusted project, but reads the one in its home."""
    for name in ("AGENTS.md", "AGENTS.override.md"):
        (home / name).unlink(missing_ok=True)
        file = workspace / name
        # A link could have the runner read out its own environment.
        if file.is_file() and file.resolve().is_relative_to(workspace):
            with file.open("rb") as source:
                (home / name).write_bytes(source.read(_INSTRUCTIONS_LIMIT))


def _merged(under: Json, over: Json) -> Json:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def _bundled() -> str:
    try:
        from codex_cli_bin import bundled_codex_path

        return str(bundled_codex_path())
    except (ImportError, FileNotFoundError):
        raise CannotStart(
            "Codex is not installed. Run `pip install 'stockpot[codex]'`, or give the backend a `command`."
        ) from None
