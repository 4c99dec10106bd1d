"""What an agent run is asked to be."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, model_validator

from stockpot.api import Shape
from stockpot.language.recipe import Identifier
from stockpot.values import preview

AGENT = "stockpot.agent"
"""Stands where a recipe's name would: an agent run's workflow type."""
ANY_PROVIDER = "auto"

Sandbox = Literal["read-only", "workspace-write", "danger-full-access"]
Approval = Literal["never", "on-request", "untrusted"]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Prompt = Annotated[str, Field(min_length=1, max_length=1_000_000)]


class Strict(Shape):
    model_config = ConfigDict(extra="forbid", from_attributes=False)


def _git_url(url: str) -> str:
    parts = urlsplit(url)
    is_remote = parts.scheme in ("http", "https") and parts.hostname
    if not (is_remote or url.startswith(("/", "file:///"))) or not url.isprintable():
        raise ValueError(f"{preview(url)} is not an http(s) URL or an absolute path. SSH is not supported.")
    if parts.password is not None:
        raise ValueError("The URL holds a password. Store it as a secret, and name that in `secret`.")
    return url


def _git_ref(ref: str) -> str:
    if not re.fullmatch(r"\w[\w./+@-]{0,254}", ref) or ".." in ref:
        raise ValueError(f"{preview(ref)} is not a branch, a tag or a commit. It cannot start with `-`.")
    return ref


def _web_url(url: str) -> str:
    if urlsplit(url).scheme not in ("http", "https") or not urlsplit(url).hostname:
        raise ValueError(f"{preview(url)} is not an http:// or https:// URL.")
    return url


class WorkspaceRef(Strict):
    kind: Literal["empty", "git", "path"]
    url: Annotated[str, Field(max_length=2_000), AfterValidator(_git_url)] | None = None
    ref: Annotated[str, AfterValidator(_git_ref)] | None = None
    secret: Identifier | None = Field(None, description="The secret that holds the token for a private repository.")
    path: Annotated[str, Field(pattern=r"^/[^\x00]*$", max_length=2_000)] | None = None

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        allowed = {"empty": (), "git": ("url", "ref", "secret"), "path": ("path",)}[self.kind]
        if allowed and getattr(self, allowed[0]) is None:
            raise ValueError(f"A workspace of the kind `{self.kind}` needs `{allowed[0]}`.")
        for name in ("url", "ref", "secret", "path"):
            if name not in allowed and getattr(self, name) is not None:
                raise ValueError(f"A workspace of the kind `{self.kind}` cannot have `{name}`.")
        return self

    @property
    def local_path(self) -> str | None:
        """What it reads of the runner's own disk."""
        return self.url.removeprefix("file://") if self.url and not self.url.startswith("http") else self.path


class ExecutionPolicy(Strict):
    sandbox: Sandbox = "workspace-write"
    approval: Approval = "never"
    timeout_ms: int = Field(1_800_000, ge=1, le=30 * 86_400_000, description="For each turn.")
    network: StrictBool = False
    secret_scope: list[Identifier] = Field([], max_length=100)


class TraceSink(Strict):
    kind: Literal["webhook"]
    url: Annotated[str, Field(max_length=2_000), AfterValidator(_web_url)]


class AgentSpec(Strict):
    tenant_id: Name
    project_id: Name
    provider_id: Name
    backend_profile: Name
    workspace_ref: WorkspaceRef
    execution_policy: ExecutionPolicy
    trace_sink: TraceSink | None
    dispatch: Literal["auto", "manual"] = "auto"
    prompt: Prompt | None = Field(None, description="Makes it a run of this one, final turn.")

    @property
    def secret_names(self) -> list[str]:
        """What the runner is given. The backend gets only those in the policy's scope."""
        return [*self.execution_policy.secret_scope, *filter(None, [self.workspace_ref.secret])]
