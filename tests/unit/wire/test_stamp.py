import subprocess
import sys
from pathlib import Path

from stockpot.wire import stamp
from tests.support.recipes import ROOT

LOADED = "import sys, workflows; print(*(getattr(each, '__file__', None) for each in sys.modules.values()), sep='\\n')"


def test_the_stamp_covers_every_file_that_workflow_code_loads():
    listed = subprocess.run([sys.executable, "-c", LOADED], cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {Path(line) for line in listed.stdout.splitlines()}
    own = {file for file in loaded if file.is_relative_to(ROOT / "stockpot") or file.is_relative_to(ROOT / "workflows")}

    assert ROOT / "stockpot" / "engine" / "scheduler.py" in own
    assert own - set(stamp.sources()) == set()
