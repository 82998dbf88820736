"""Simulated allocations a second on one core, beside smallerize in the same run; and the memory of large runs.

Our time includes drawing the subjects and working out every figure. smallerize's is its allocations alone.
Run with: .venv/bin/python benchmarks/simulation.py
"""

import json
import os
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import smallerize

TRIALDRAW = str(Path(sys.executable).with_name("trialdraw"))
SIZES = {"a": 2, "b": 2, "c": 3, "d": 5}
SUBJECTS, REPLICATES, ROUNDS = 500, 16_384, 5
CARAT = 50, 4.7
"""The R package carat 2.2.1, in multiples of smallerize: for minimization, Hu-Hu and blocks; and for Atkinson."""


def design(method: str, *, arms: int = 2, sizes: dict[str, int] = SIZES, split: bool = False, **more: Any) -> Any:
    return {
        "arms": [{"code": f"A{number}"} for number in range(arms)],
        "factors": [{"name": name, "levels": list(range(size))} for name, size in sizes.items()],
        "strata": list(sizes) if split else [],
        "method": {"name": method, **more},
    }


SPEED = {
    "minimization": design("minimization", p=0.85),
    "minimization, range": design("minimization", p=0.85, imbalance="range"),
    "Hu-Hu": design(
        "minimization", p=0.85, weights=dict.fromkeys(SIZES, 0.125), overall_weight=0.2, stratum_weight=0.3
    ),
    "stratified blocks": design("permuted_blocks", split=True, block_sizes=[4]),
    "Atkinson": design("atkinson", ordered=list(SIZES)),
}
MEMORY = {
    "200 subjects, 10,000 times": (design("minimization"), "--subjects=200 --replicates=10000"),
    "200 subjects, 1,000,000 times": (design("minimization"), "--subjects=200 --replicates=1000000"),
    "100,000 subjects at 5,000 sites": (design("zelen"), "--subjects=100000 --sites=5000 --replicates=42"),
    "50 arms": (design("minimization", arms=50, rule="ranked", q=0.03), "--subjects=100 --replicates=4096"),
    "Atkinson with 60 terms": (design("atkinson", sizes={"a": 60}), "--subjects=20 --replicates=4096"),
    "50 factors, all strata": (
        design("efron", sizes={f"f{number}": 2 for number in range(50)}, split=True),
        "--subjects=1000 --replicates=1200",
    ),
}


def our_rate(document: Any) -> float:
    from trialdraw.simulation import simulate

    started = time.process_time()
    simulate(document, subjects=SUBJECTS, replicates=REPLICATES)
    return SUBJECTS * REPLICATES / (time.process_time() - started)


def smallerize_rate() -> float:
    factors = [smallerize.Factor(name, [str(level) for level in range(size)]) for name, size in SIZES.items()]
    subjects = [{factor.name: random.choice(factor.levels) for factor in factors} for _ in range(SUBJECTS)]
    arms = [smallerize.Arm("A"), smallerize.Arm("B")]
    started = time.process_time()
    for _ in range(20):
        minimizer = smallerize.Minimizer(factors, arms, d_imbalance_method="range", preferred_p=0.85)
        for subject in subjects:
            minimizer.assign_participant(subject)
    return 20 * SUBJECTS / (time.process_time() - started)


def peak_megabytes(document: Any, flags: str) -> float:
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(document, file)
        file.flush()
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        command = [TRIALDRAW, "simulate", file.name, *flags.split()]
        _, status, usage = os.wait4(os.posix_spawn(TRIALDRAW, command, os.environ, file_actions=quiet), 0)
    if status:
        sys.exit(f"{command} failed.")
    return usage.ru_maxrss / 1024


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before numpy is imported.
    print(f"{'Peak memory':32}  MB")
    for name, (document, flags) in MEMORY.items():
        print(f"{name:32} {peak_megabytes(document, flags):4.0f}")

    rounds = [[smallerize_rate(), *map(our_rate, SPEED.values())] for _ in range(ROUNDS)]
    baseline, *rates = map(statistics.median, zip(*rounds, strict=True))
    print(f"\n{'Median of rounds':20}  allocations/s  x smallerize  x carat\n{'smallerize':20} {baseline:14,.0f}")
    for name, rate in zip(SPEED, rates, strict=True):
        print(f"{name:20} {rate:14,.0f} {rate / baseline:13.0f} {rate / baseline / CARAT[name == 'Atkinson']:8.1f}")


if __name__ == "__main__":
    main()
