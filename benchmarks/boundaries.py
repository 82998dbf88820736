"""Milliseconds for a set of boundaries on one core, beside scipy's multivariate normal in the same run.

The baseline finds O'Brien and Fleming's constant by the same root search, at scipy's default precision.
Run with: .venv/bin/python benchmarks/boundaries.py
"""

import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

ALPHA, ROUNDS = 0.025, 5
BINDING = {"boundary": "spending_obrien_fleming", "futility": {"spending": "spending_pocock", "binding": True}}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    result, times = work(), []  # The first call pays for imports.
    for _ in range(ROUNDS):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1000 * statistics.median(times), result


def baseline(information: list[float]) -> float:
    import numpy as np
    from scipy import optimize, stats

    t = np.array(information)
    scores = stats.multivariate_normal(cov=np.minimum.outer(t, t))

    def surplus(constant: float) -> float:
        return float(1 - scores.cdf(np.full(len(t), constant), rng=np.random.default_rng(0)) - ALPHA)

    return float(optimize.brentq(surplus, 1.9, 2.3, xtol=1e-4))


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before numpy is imported.
    from trialdraw.analysis import calculate
    from trialdraw.analysis.bounds import boundaries
    from trialdraw.design.plans import Plan

    print("Looks  O'Brien-Fleming  spending  whole calculator  with binding beta spending     scipy  difference in z")
    for looks in 2, 5, 10, 50:
        information = [(look + 1) / looks for look in range(looks)]
        classical = {"information": information, "alpha": ALPHA, "boundary": "obrien_fleming"}
        ours, bounds = timed(partial(boundaries, Plan(**classical)))
        spending, _ = timed(partial(boundaries, Plan(information=information)))
        whole, _ = timed(partial(calculate, "group-sequential", classical))
        binding, _ = timed(partial(calculate, "group-sequential", classical | BINDING))
        row = f"{looks:5} {ours:16.1f} {spending:9.1f} {whole:17.1f} {binding:27.1f}"
        if looks <= 10:  # Beyond that, scipy takes too long to wait for.
            theirs, constant = timed(partial(baseline, information))
            row += f" {theirs:9.1f} {abs(constant - bounds.efficacy[-1]):16.0e}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
