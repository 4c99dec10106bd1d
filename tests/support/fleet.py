"""Fixtures for agent runs."""

import json
import subprocess
import sys

import pytest

from tests.support.deployment import Deployment
from tests.support.model import Model
from tests.support.programs import needed
from tests.support.recipes import ROOT
from tests.support.service import Service
from tests.support.waiting import stretched

CAPACITY = 20


@pytest.fixture(scope="session")
def _model():
    model = Model()
    yield model
    model.close()


@pytest.fixture(scope="session")
def kubernetes():
    api_server = Service()
    yield api_server
    api_server.close()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, _model, kubernetes):
    """A deployment with every kind of backend and provider. So few files use it that it is not kept idling."""
    needed("git")
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "allowed").mkdir()
    (folder / "token").write_text("dummy-cluster-token\n")
    shell = {"adapter": "process", "command": ["sh"], "capacity": CAPACITY}
    cluster = {
        "kind": "kubernetes",
        "image": "stockpot:0.1.0",
        "server": kubernetes.url,
        "token_file": str(folder / "token"),
    }
    content = {
        "backends": {
            "codex": _model.profile() | {"capacity": CAPACITY},
            "acp": {"adapter": "acp", "command": [sys.executable, str(ROOT / "tests" / "support" / "acp_agent.py")]},
            "shell": shell,
            "single": shell | {"capacity": 1},
            "absent": shell | {"command": ["./no-such-program"]},
        },
        "providers": {
            "full": {"kind": "local", "capacity": 0},
            "local": {"kind": "local", "capacity": CAPACITY},
            "cluster": cluster | {"backends": ["shell"], "resources": {"limits": {"memory": "2Gi"}}},
        },
        "workspace_roots": ["allowed"],
        # A lease must outlast a restart of the gateway, which takes longer on an overloaded machine.
        "timing": {"idle": 1, "lease": stretched(60), "start": stretched(120)},
    }
    (folder / "backends.json").write_text(json.dumps(content))
    with Deployment(folder, forks=True, backends=folder / "backends.json") as deployment:
        yield deployment


@pytest.fixture
def model(_model):
    _model.service.requests.clear()
    _model._replies.clear()
    return _model


@pytest.fixture
def repository(fleet, unique):
    folder = fleet.folder / "allowed" / unique
    folder.mkdir()
    for name in ("kept.txt", "gone.txt"):
        (folder / name).write_text(f"{name}\n")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init", "-q", "-b", "main"], ["add", "."], [*identity, "commit", "-qm", "First"]):
        subprocess.run(["git", *arguments], cwd=folder, check=True)
    return folder
