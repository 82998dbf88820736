"""Made-up trials with outcomes and looks."""

import random

from tests.support.servers import ok
from tests.support.trials import BLOCKS, DEATH, SCORE, Trial, design

LOOKS = "/unblinded/looks"


class MonitoredTrial(Trial):
    def __init__(self, server, seed="1", **changes):
        usual = {"method": BLOCKS, "outcomes": [SCORE], "target_size": 40, "analysis": {"information": [0.5, 1]}}
        super().__init__(server, mode="test", seed=seed * 64, design=design(**usual | changes))
        self.activate()
        self.noise, self.size = random.Random(1), 0

    def grow(self, count, outcome=None, **means):
        """Enrol that many, and record a score for each: normal, about their arm's mean. Or what `outcome` gives."""
        self.enrol(count, first=self.size + 1)
        for row in self.allocations()[self.size :]:
            score = {"name": "score", "value": round(self.noise.gauss(means.get(row["arm"], 0), 1), 3)}
            ok(self.record(row["subject_id"][1:], **outcome(row) if outcome else score), 201)
        self.size += count

    def look(self, status=201, **wanted):
        return ok(self.statistician.post(LOOKS, wanted), status)

    def recommend(self, look, action, **advice):
        return self.dmc.post(f"{LOOKS}/{look}/recommendations", {"action": action, "reason": "Made up", **advice})

    def accept(self, look, number=1, **how):
        return self.statistician.post(f"{LOOKS}/{look}/recommendations/{number}/acceptance", how)


def switched_trial(server):
    """The first eight now take B, openly, whichever arm they were on. The first on B after them takes the other."""
    trial = MonitoredTrial(
        server, outcomes=[DEATH | {"unit": "years"}], analysis={"information": [0.5, 1], "events": 60}
    )

    def death(row):
        time = 1 + {"A": 1, "B": 2}[row["arm"]] * trial.noise.expovariate(0.2)
        return {"name": "death", "time": min(time, 20), "event": time < 20}

    trial.grow(24, death)
    for number in range(1, 9):
        ok(trial.edc.post(f"/subjects/S{number}/switch", {"time": 0.5, "to": "B", "reason": "Made up"}), 201)
    ok(trial.edc.post(f"/subjects/S{trial.arms().index('B', 8) + 1}/switch", {"time": 0.9, "reason": "Made up"}), 201)
    return trial


def amended_trial(server):
    trial = MonitoredTrial(server)
    trial.grow(10, A=5, B=6)
    ok(trial.amend(planned_months=9), 201)
    trial.grow(10, A=6, B=7)
    return trial
