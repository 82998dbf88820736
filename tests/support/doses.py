"""Made-up dose-finding trials."""

import numpy as np

from tests.support.servers import ok, problem
from tests.support.trials import DEATH, RELAPSE, SEED, Trial, arms

RESPONSE = {"name": "response", "type": "binary"}
CURVE = {"beta": [1.9, 0.6, 2.8], "scale": 0.65}
METHODS = {
    "three_plus_three": {},
    "boin": {"target": 0.3},
    "crm": {"target": 0.25, "skeleton": [0.05, 0.12, 0.25, 0.4]},
    "hybrid": {"cohort_size": 6, "toxicity": "relapse"},
    "d_optimal": {"follow_up": 60, "cohort_size": 12},
}


def dose_design(name, doses=None, **parameters):
    """`relapse` stands for a toxicity."""
    outcomes = {"hybrid": [RESPONSE, RELAPSE], "d_optimal": [DEATH]}.get(name, [RELAPSE])
    method = {"name": name} | METHODS[name] | parameters | ({"doses": doses} if doses else {})
    count = len(doses) if doses else 3 if name == "d_optimal" else 4
    return {"arms": arms(*[1] * count), "method": method, "outcomes": outcomes}


def made_up(name, number, arm, dose=None):
    """By outcome, the primary first. Each subject's luck is fixed, and the chances rise with the dose."""
    luck, other, level = number * 0.618034 % 1, number * 0.754878 % 1, "ABCD".index(arm)
    if name == "d_optimal":
        time = round(np.exp(np.polyval(CURVE["beta"][::-1], dose)) * (-np.log(luck)) ** CURVE["scale"], 2)
        return {"death": {"time": min(time, 60), "event": bool(time < 60)}}
    toxicity = {"relapse": {"value": int(luck < [0.02, 0.1, 0.3, 0.8][level])}}
    return ({"response": {"value": int(other < [0.1, 0.2, 0.95, 0.95][level])}} if name == "hybrid" else {}) | toxicity


class DoseTrial(Trial):
    def __init__(self, server, design, **changes):
        super().__init__(server, **{"blinding": "open", "mode": "test", "seed": SEED.hex(), "design": design} | changes)
        self.count = 0
        self.activate()

    def ask(self):
        return self.edc.post("/subjects", {"subject_id": f"S{self.count + 1}", "site": "01"})

    def next(self):
        answer = ok(self.ask(), 201)
        self.count += 1
        return answer

    def refusal(self):
        return problem(self.ask(), 409)["detail"]

    def cohort(self, *toxicities):
        """Enrol them all, then record each outcome that is not None. Returns their arms."""
        given = "".join(self.next()["arm"] for _ in toxicities)
        for number, value in enumerate(toxicities, self.count - len(toxicities) + 1):
            assert value is None or self.record(number, value=value).status_code == 201
        return given

    def review(self):
        return self.dmc.read("/unblinded/doses")

    def decide(self, dose, **more):
        return self.dmc.post("/unblinded/doses/decisions", {"dose": dose, "reason": "Made up"} | more)
