"""Runs the fault drill, prints its figures, and fails on a violation."""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from tests.chaos.checks import violations
from tests.chaos.drill import drill
from tests.chaos.figures import figures


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="decides the runs and the kills (1)")
    parser.add_argument("--runs", type=int, default=300, help="not counting their children (300)")
    parser.add_argument("--limit", type=float, default=1200, help="seconds within which all must end (1200)")
    parser.add_argument("--keep", action="store_true", help="keep the logs and the ledger even if all is well")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error(f"--runs is {options.runs}, and must be at least 1")

    folder, began = Path(tempfile.mkdtemp(prefix="stockpot-chaos-")), time.monotonic()
    print(f"Seed {options.seed}, {options.runs} runs. Logs go to {folder}.", flush=True)
    ledger = drill(options.seed, options.runs, folder, options.limit)
    found = violations(ledger)
    for name, value in (
        figures(ledger) | {"violations": len(found), "seconds": round(time.monotonic() - began)}
    ).items():
        shown = ", ".join(f"{count} {kind}" for kind, count in value.items()) if isinstance(value, dict) else value
        print(f"{name:<29}{shown}")
    for violation in found:
        print(violation)
    if found or options.keep:
        print(f"The logs and ledger.json are kept in {folder}.")
    else:
        shutil.rmtree(folder)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
