"""Values from the R package rpact, and one good question for each calculator."""

import json
from pathlib import Path

from trialdraw.analysis.calculators import CALCULATORS

REFERENCE = {
    path.stem: json.loads(path.read_text())["cases"]
    for path in sorted(Path(__file__).with_name("reference").glob("*.json"))
}
TWO_LOOKS = {"information": [0.5, 1]}
EXAMPLES = {name: question.model_json_schema()["examples"][0] for name, (question, _) in CALCULATORS.items()}
EXAMPLES |= {name: cases[0]["input"] for name, cases in REFERENCE.items()}


def means(*stages, n=50, sd=10):
    """Stages whose treatment means are these, against a control mean of 0."""
    return [{"treatment": {"n": n, "mean": x, "sd": sd}, "control": {"n": n, "mean": 0, "sd": sd}} for x in stages]


def rates(*stages, n=50):
    return [{"treatment": {"n": n, "events": x}, "control": {"n": n, "events": y}} for x, y in stages]
