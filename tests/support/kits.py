"""Made-up trials with kits."""

import random

from tests.support.servers import ok
from tests.support.trials import Trial, design

KITS = "/unblinded/kits"
REASON = {"reason": "Made up"}


def kit_file(each, *, arms="AB", sites=("01",), first=1000, expires="", batch=""):
    """`each` kits of every arm at every site, numbered at random."""
    kits = [(arm, site) for arm in arms for site in sites] * each
    random.Random(0).shuffle(kits)
    rows = [f"K{number},{arm},{site},{expires},{batch}\n" for number, (arm, site) in enumerate(kits, first)]
    return "kit,arm,site,expires,batch\n" + "".join(rows)


class KitTrial(Trial):
    """Its pharmacist has site 01, where subjects with even numbers are."""

    def __init__(self, server, *files, draft=False, **changes):
        super().__init__(server, **{"design": design(kits=True)} | changes)
        for content in files:
            ok(self.supply(content), 201)
        if not draft:
            self.activate()

    def supply(self, content, **params):
        return self.pharmacist.post(KITS, content=content, params=params)

    def move(self, move, **selection):
        return self.pharmacist.post(f"{KITS}/{move}", REASON | selection)

    def kits(self):
        return {kit["kit"]: kit for kit in self.pharmacist.items(KITS)}

    def warnings(self):
        return self.pharmacist.read(f"{KITS}/stock")["warnings"]

    def replace(self, answer, role="site", **changes):
        path = f"/subjects/{answer['subject_id']}/kit-replacements"
        return getattr(self, role).post(path, REASON | {"kit": answer["kit"]} | changes)
