"""The words for what happens in an agent run, the same for every backend."""

from typing import Literal

AgentEventType = Literal[
    "system", "assistant_message", "tool_call", "command_output", "diff", "error", "backend_status", "terminal_status"
]
TurnStatus = Literal["completed", "interrupted", "failed"]
FailureKind = Literal[
    # infrastructure
    "runner-start-failed",
    "lease-expired",
    "workspace-failed",
    "backend-crashed",
    "command-expired",
    # the model's provider
    "provider-auth",
    "provider-rate-limited",
    "provider-unavailable",
    # the task
    "task-failed",
    "timeout",
]
