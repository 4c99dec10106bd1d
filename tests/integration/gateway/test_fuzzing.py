import subprocess
import sys
from pathlib import Path

from tests.support.deployment import Deployment


def test_schemathesis_gets_no_server_error(postgres, tmp_path):
    """There is no worker and no agent backend, so nothing that it makes up is ever run or connected to."""
    (tmp_path / "backends.yaml").write_text("backends: {}")
    with Deployment(
        tmp_path, forks=True, database_url=postgres.new_database(), backends=tmp_path / "backends.yaml"
    ) as stack:
        stack.kill(stack.worker)
        stack.api.push("a", "nodes: {a: {use: set, with: {value: 1}}}")
        fixed = f'"path.id" = "{stack.api.start("a")}"\n"query.wait" = "0"'
        (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{fixed}\n")
        options = [
            "--checks",
            "not_a_server_error",
            "--seed",
            "1",
            "--max-examples",
            "10",
            "--phases",
            "fuzzing",
        ]
        options += ["--exclude-path-regex", "/stream$", "--header", f"Authorization: Bearer {stack.api.key}"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{stack.url}/openapi.json", *options]

        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

        assert done.returncode == 0, done.stdout[-6_000:] + stack.logs()[-6_000:]
