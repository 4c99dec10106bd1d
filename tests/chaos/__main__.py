"""Runs the fault drill, prints its figures, and fails on a violation."""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.chaos.checks import violations
from tests.chaos.drill import drill
from tests.chaos.figures import figures
from tests.chaos.script import FAULTS, FEWEST_RUNS, script_for


def main():
    options = _options()
    folder, began = Path(tempfile.mkdtemp(prefix="stockpot-chaos-")), time.monotonic()
    print(f"Seed {options.seed}, {options.runs} runs. Logs go to {folder}.", flush=True)
    try:
        ledger = drill(script_for(options.seed, options.runs, options.without), folder, options.limit, s3=options.s3)
    except pytest.skip.Exception as missing:
        shutil.rmtree(folder)
        return f"The drill cannot start: {missing}"
    found = violations(ledger)
    for name, value in (
        figures(ledger) | {"violations": len(found), "seconds": round(time.monotonic() - began)}
    ).items():
        shown = ", ".join(f"{count} {kind}" for kind, count in value.items()) if isinstance(value, dict) else value
        print(f"{name:<32}{shown}")
    for violation in found:
        print(violation)
    if found or options.keep:
        print(f"The logs and ledger.json are kept in {folder}.")
    else:
        shutil.rmtree(folder)
    return 1 if found else 0


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="decides the runs and the faults (1)")
    parser.add_argument("--runs", type=int, default=2000, help="not counting children and restored copies (2000)")
    parser.add_argument("--limit", type=float, default=1800, help="seconds within which all must end (1800)")
    parser.add_argument("--s3", action="store_true", help="keep the blobs on a SeaweedFS server")
    parser.add_argument("--without", nargs="+", default=[], choices=FAULTS, help="kinds of fault to leave out")
    parser.add_argument("--keep", action="store_true", help="keep the logs and the ledger even if all is well")
    options = parser.parse_args()
    if options.runs < FEWEST_RUNS:
        parser.error(f"--runs is {options.runs}, and it takes {FEWEST_RUNS} to have every kind at every stage")
    return options


if __name__ == "__main__":
    sys.exit(main())
