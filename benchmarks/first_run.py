"""`make demo` in a fresh clone with empty caches, beside an earlier commit: `python -m benchmarks.first_run COMMIT`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.rig import compare, timed
from tests.support.deployment import clean_environment
from tests.support.recipes import ROOT


def first_run(commit: str) -> float:
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as name:
        folder, clone = Path(name), Path(name) / "clone"
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, clone], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=clone, check=True)
        caches = {name: str(folder / name) for name in ("XDG_CACHE_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR")}
        environment = clean_environment(folder, **caches)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = ["make", "demo", f"PYTHON={os.path.realpath(sys.executable)}"]
        return timed(lambda: subprocess.run(command, cwd=clone, env=environment, capture_output=True, check=True))


if __name__ == "__main__":
    (earlier,) = sys.argv[1:]
    title = f"`make demo` in seconds, against {earlier}"
    compare(title, lambda: first_run("HEAD"), lambda: first_run(earlier), rounds=3, warm=False)
