"""The adapters. Each is imported only when it is used, since a runner starts for every run and needs one."""

from runner.backends.base import Backend, Setup


def backend_for(setup: Setup) -> Backend:
    match setup.profile.adapter:
        case "codex":
            from runner.backends.codex.adapter import CodexBackend

            return CodexBackend(setup)
        case "acp":
            from runner.backends.acp.adapter import AcpBackend

            return AcpBackend(setup)
        case "process":
            from runner.backends.process import ProcessBackend

            return ProcessBackend(setup)
