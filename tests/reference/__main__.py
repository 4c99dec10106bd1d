"""Compares the engine with the reference on many examples, and stops at the first difference."""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from hypothesis import HealthCheck, given, seed, settings

from tests.reference.comparison import compare, compare_for_real
from tests.reference.examples import examples, seeded
from tests.support.deployment import Deployment
from tests.support.service import Service

# Hypothesis remembers all that it has drawn, which makes one long search slower than several short ones.
ROUND = 1_000


def simulated(options, counts):
    tried = set()

    def agrees(example):
        closeness = compare(*example)
        if closeness and (fingerprint := hash(repr(example))) not in tried:
            tried.add(fingerprint)
            counts.update([f"plainly, compared: {closeness[0]}", f"in a drawn way, compared: {closeness[1]}"])

    while (done := len(tried)) < options.examples:
        size = min(ROUND, options.examples - done + 100)  # each round begins with the same small examples
        profile = settings(max_examples=size, deadline=None, database=None, suppress_health_check=list(HealthCheck))
        seed(f"{options.seed} {done} {counts}")(profile(given(examples())(agrees)))()
        print(f"{len(tried):,} different examples agree.", flush=True)


def real(options, counts):
    for first, more in enumerate([{}, {"history_events": 1}]):
        with (
            tempfile.TemporaryDirectory(prefix="stockpot-reference-") as folder,
            Deployment(Path(folder), **more) as stack,
            closing(Service()) as service,
        ):
            for number in range(first, options.examples, 2):
                print(f"Example {options.seed}-{number}", flush=True)
                closeness = compare_for_real(*seeded(f"{options.seed}-{number}", for_real=True), stack, service)
                counts[f"compared: {closeness}"] += 1


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.reference", description=__doc__)
    parser.add_argument("--examples", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--real", action="store_true", help="run them on Temporal, a store and a worker")
    options, counts, began = parser.parse_args(), Counter(), time.monotonic()
    (real if options.real else simulated)(options, counts)
    print(*(f"{count:>8,} {what}" for what, count in sorted(counts.items())), sep="\n")
    print(f"No difference, in {time.monotonic() - began:.0f} s ({time.process_time():.0f} s of one core).")


if __name__ == "__main__":
    main()
