"""The survival calculator and a live look, against R's survival package on a real trial. Exits with 1 if they differ.

The data have their own licence, so are not here. In R: write.csv(survival::colon, "colon.csv").
Run with: .venv/bin/python benchmarks/colon.py colon.csv
"""

import csv
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trialdraw.analysis import calculate
from trialdraw.analysis.live import Row, take_look
from trialdraw.design import Design

ARMS = {"control": "Obs", "treatment": "Lev+5FU"}


def differences(ours: Any, theirs: Any) -> Iterator[float]:
    if isinstance(theirs, dict):
        yield from (gap for name in theirs for gap in differences(ours[name], theirs[name]))
    elif isinstance(theirs, list):
        yield from (gap for pair in zip(ours, theirs, strict=True) for gap in differences(*pair))
    else:
        yield float(ours is not theirs) if None in (ours, theirs) else abs(ours - theirs)


def both_ways(deaths: list[dict[str, str]], case: dict[str, Any]) -> Iterator[float]:
    strata, expected = case["strata"], case["expected"]
    question, rows = {"treatment": [], "control": [], "km_times": case["km_times"]}, []
    for side, arm in ARMS.items():
        for one in (one for one in deaths if one["rx"] == arm):
            levels, death = (
                {name: one[name] for name in strata},
                {"time": int(one["time"]), "event": one["status"] == "1"},
            )
            question[side].append(death | {"stratum": str(levels)})
            rows.append(Row.model_validate({"arm": arm, "levels": levels, "outcomes": {"death": death}}))
    yield max(differences(calculate("survival", question), expected))

    design = {
        "arms": [{"code": code} for code in ARMS.values()],
        "factors": [{"name": name, "levels": ["0", "1"]} for name in strata],
        "strata": strata,
        "method": {"name": "complete"},
        "outcomes": [{"name": "death", "type": "survival"}],
    }
    [found] = take_look(Design.model_validate(design), rows, final=True).comparisons
    theirs = [expected["hazard_ratio"], expected["hazard_ratio_ci"], -expected["logrank_z"]]
    yield max(differences([found.estimate, found.interval, found.z], theirs))


def main(path: str) -> None:
    deaths = [row for row in csv.DictReader(Path(path).read_text().splitlines()) if row["etype"] == "2"]
    print("Strata        largest difference: calculator  live look")
    worst = 0.0
    for case in json.loads(Path(__file__).with_suffix(".json").read_text())["cases"]:
        calculator, live = both_ways(deaths, case)
        print(f"{', '.join(case['strata']) or 'none':34}{calculator:10.0e}{live:11.0e}")
        worst = max(worst, calculator, live)
    sys.exit(worst > 1e-6)


if __name__ == "__main__":
    main(*sys.argv[1:])
