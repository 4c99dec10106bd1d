"""The operator's backends and providers, as the file that `STOCKPOT_BACKENDS` names has them."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from stockpot.agents.spec import ANY_PROVIDER, AgentSpec, ExecutionPolicy, WorkspaceRef
from stockpot.errors import BadValue, Invalid, Problem, suggest
from stockpot.language.document import load
from stockpot.language.recipe import Positive, Written
from stockpot.language.report import Report
from stockpot.values import Json

Capability = Literal["turn", "steer", "interrupt", "resume", "approve", "sandbox"]

_CAPABILITIES: dict[str, list[Capability]] = {
    "codex": ["turn", "steer", "interrupt", "resume", "approve", "sandbox"],
    "acp": ["turn", "interrupt", "resume", "approve"],
    "process": ["turn", "interrupt"],
}


class Profile(Written):
    adapter: Literal["codex", "acp", "process"]
    capacity: int = Field(2, ge=0)
    command: list[str] = []
    """The program and its arguments. For `codex` it replaces the binary that comes with `stockpot[codex]`."""
    config: dict[str, Json] = {}
    """For `codex`, the content of config.toml."""
    env: dict[str, str] = {}
    steer: bool = False
    """For `acp`, which has no standard for it: whether this agent takes a further prompt during a turn."""

    @model_validator(mode="after")
    def _has_a_command(self) -> Self:
        if self.adapter != "codex" and not self.command:
            raise ValueError(f"The adapter `{self.adapter}` needs a `command`.")
        return self

    @property
    def capabilities(self) -> list[Capability]:
        steers: list[Capability] = ["steer"] if self.adapter == "acp" and self.steer else []
        return _CAPABILITIES[self.adapter] + steers

    def unenforceable(self, policy: ExecutionPolicy) -> dict[str, str]:
        """The keys of the policy that this backend could not hold the agent to, each with the way out."""
        found = {}
        if policy.sandbox != "danger-full-access" and "sandbox" not in self.capabilities:
            found["sandbox"] = "It has no sandbox, so it needs `danger-full-access`."
        if not policy.network and (policy.sandbox == "danger-full-access" or "sandbox" not in self.capabilities):
            found["network"] = "Only a sandbox keeps commands off the network, so it needs `network: true`."
        if policy.approval != "never" and "approve" not in self.capabilities:
            found["approval"] = "It cannot ask, so it needs `approval: never`."
        elif policy.approval == "untrusted" and self.adapter != "codex":
            found["approval"] = "It decides for itself when to ask, so it needs `on-request` or `never`."
        return found


class Provider(Written):
    """Where runners run."""

    kind: Literal["local", "kubernetes"]
    capacity: int = Field(4, ge=0)
    backends: list[str] | None = None
    gateway_url: str | None = None
    """How its runners reach the gateway, if not at the public URL."""
    image: str | None = None
    namespace: str = Field("default", pattern=r"^[a-z0-9]([a-z0-9-]*[a-z0-9])?$")
    server: str = "https://kubernetes.default.svc"
    token_file: str = "/var/run/secrets/kubernetes.io/serviceaccount/token"
    ca_file: str | None = "/var/run/secrets/kubernetes.io/serviceaccount/ca.crt"
    resources: dict[str, dict[str, str]] = {}

    @model_validator(mode="after")
    def _has_an_image(self) -> Self:
        if self.kind == "kubernetes" and not self.image:
            raise ValueError("A `kubernetes` provider needs an `image` that has Stockpot installed.")
        return self


class Timing(Written):
    lease: Positive = 60
    command: Positive = 300
    """How long a command waits to be fetched."""
    idle: Positive = 15
    """How long a runner stays after a turn."""
    start: Positive = 120
    """How long a runner has to claim its run."""


class Fleet(Written):
    backends: dict[str, Profile] = {"codex": Profile(adapter="codex")}
    providers: dict[str, Provider] = {"local": Provider(kind="local")}
    workspace_roots: list[str] = []
    timing: Timing = Timing()

    def providers_for(self, spec: AgentSpec) -> list[str]:
        return [
            name
            for name, provider in self.providers.items()
            if spec.provider_id in (name, ANY_PROVIDER)
            and (provider.backends is None or spec.backend_profile in provider.backends)
        ]

    def check(self, spec: AgentSpec) -> None:
        """Raises `Invalid` for a run that cannot be given what it asks for."""
        found, backend = {}, spec.backend_profile
        if backend not in self.backends:
            found["backendProfile"] = f"There is no backend `{backend}`.{suggest(backend, self.backends)}"
        else:
            for key, way_out in self.backends[backend].unenforceable(spec.execution_policy).items():
                found[f"executionPolicy.{key}"] = f"The backend `{backend}` cannot enforce `{key}`. {way_out}"
        if spec.provider_id not in (*self.providers, ANY_PROVIDER):
            found["providerId"] = (
                f"There is no provider `{spec.provider_id}`.{suggest(spec.provider_id, self.providers)}"
            )
        elif not self.providers_for(spec):
            found["providerId"] = f"The provider `{spec.provider_id}` does not offer the backend `{backend}`."
        if refusal := outside_roots(spec.workspace_ref, self.workspace_roots):
            found["workspaceRef"] = refusal
        if found:
            raise Invalid([Problem(path, message) for path, message in found.items()], code="invalid_agent_run")


def outside_roots(workspace: WorkspaceRef, roots: list[str]) -> str | None:
    """The refusal, if it is. Links are followed, so a runner asks again on its own disk."""
    path = workspace.local_path
    if path is None or any(Path(path).resolve().is_relative_to(Path(root).resolve()) for root in roots):
        return None
    return f"`{path}` is not under a folder that the operator allows, in `workspace_roots` of STOCKPOT_BACKENDS."


def load_fleet(file: Path | None) -> Fleet:
    """Paths in the file are relative to it."""
    if file is None:
        return Fleet()
    try:
        document = load(file.read_bytes())
        report = Report(document)
        fleet, problems = report.read(Fleet, document.value or {}, ()), report.errors
    except OSError as error:
        raise BadValue(f"STOCKPOT_BACKENDS names {file}, which cannot be read: {error.strerror}.") from None
    except Invalid as invalid:
        fleet, problems = None, invalid.problems
    if problems or fleet is None:
        raise BadValue("\n".join(f"{file}:{each.line or 1}:{each.column or 1}: {each.message}" for each in problems))
    folder = file.absolute().parent
    fleet.workspace_roots = [str(folder / Path(root).expanduser()) for root in fleet.workspace_roots]
    for profile in fleet.backends.values():
        profile.command = [str(folder / part) if part.startswith(("./", "../")) else part for part in profile.command]
    return fleet
