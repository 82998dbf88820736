"""CPU seconds for 100,000 trials with looks, beside a plain loop over trials in the same run.

With `errors`, and then any designs' names: the example plans' error rates where no arm works.
Run with: .venv/bin/python benchmarks/plans.py [errors [NAME...]]
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parents[1] / "examples/designs/analysis"
TRIALS, LOOPED = 100_000, 1000
SPEEDS: dict[str, tuple[str, int, str, dict[str, Any]]] = {
    "Two arms, two looks": ("AB", 200, "continuous", {}),
    "Two arms, two looks, survival": ("AB", 200, "survival", {"events": 120}),
    "Four arms, two looks": ("ABCD", 400, "continuous", {"futility": {"bounds": [0]}}),
    "Four arms, seamless": ("ABCD", 400, "continuous", {"combination": "inverse_normal", "select": {"best": 1}}),
}


def baseline(arms: int, subjects: int, survival: bool) -> float:
    """It does less than the simulator: it draws each arm's outcomes, and has scipy test them at each look."""
    import numpy as np
    from scipy import stats

    rng, test = np.random.default_rng(1), stats.logrank if survival else stats.ttest_ind
    trials, started = LOOPED // (10 if survival else 1), time.process_time()
    for _ in range(trials):
        control, *others = rng.exponential(size=(arms, subjects // arms))
        for seen in len(control) // 2, len(control):
            for arm in others:
                test(arm[:seen], control[:seen])
    return (time.process_time() - started) * TRIALS / trials


def speeds() -> None:
    from trialdraw.simulation import simulate

    print(f"{'Design':32}Subjects  Seconds  A loop over scipy")
    for name, (arms, subjects, outcome, plan) in SPEEDS.items():
        design = {
            "arms": [{"code": code} for code in arms],
            "method": {"name": "permuted_blocks", "block_sizes": [12]},
            "outcomes": [{"name": "y", "type": outcome}],
            "analysis": {"information": [0.5, 1], **plan},
        }
        simulate(design, subjects=subjects, replicates=10, truth=dict.fromkeys(arms, 1))  # This pays for imports.
        started = time.process_time()
        simulate(design, subjects=subjects, replicates=TRIALS, truth=dict.fromkeys(arms, 1))
        ours = time.process_time() - started
        print(
            f"{name:32}{subjects:8}{ours:9.1f}{baseline(len(arms), subjects, outcome == 'survival'):19.0f}", flush=True
        )


def errors(*names: str) -> None:
    from trialdraw.simulation import simulate

    print(f"{'Design':22}Error   Naive  Mean size")
    for name in names or sorted(path.stem for path in EXAMPLES.iterdir()):
        design = json.loads((EXAMPLES / f"{name}.json").read_text())
        worse = design["analysis"].get("margin", 0)
        truth = {arm["code"]: 0.5 - worse * (arm["code"] != "A") for arm in design["arms"]}
        accrual = 50 if design["outcomes"][0]["type"] == "survival" else 1
        result: Any = simulate(design, replicates=TRIALS, truth=truth, accrual=accrual)
        print(f"{name:20}{result.family_wise_error.mean:7.4f}{result.naive_error.mean:8.4f}{result.size.mean:11.0f}")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before numpy is imported.
    if sys.argv[1:2] == ["errors"]:
        errors(*sys.argv[2:])
    else:
        speeds()
