"""Made-up trials, driven through the API."""

import re
import secrets
from datetime import UTC, datetime

from tests.support.servers import ok

SEED = bytes(range(32))
SITES = [{"code": "01", "name": "North", "timezone": "Europe/London"}, {"code": "02", "timezone": "Pacific/Auckland"}]
SEX = {"name": "sex", "levels": ["F", "M"]}
AGE = {"name": "age", "type": "number", "cutpoints": [50, 65]}
NAMED_ARMS = [{"code": "sham", "name": "Saline"}, {"code": "verum", "name": "Madeupzumab"}]
MINIMIZATION = {"name": "minimization", "weights": {"site": 1}}
BLOCKS = {"name": "permuted_blocks", "block_sizes": [4, 6]}
LIST = {"name": "list"}
RELAPSE = {"name": "relapse", "type": "binary", "better": "lower"}
SCORE = {"name": "score", "type": "continuous"}
DEATH = {"name": "death", "type": "survival"}

BLINDED_ROLES = ["admin", "manager", "site", "investigator", "edc", "monitor"]
UNBLINDED_ROLES = ["pharmacist", "statistician", "dmc"]
# Hashes and ids, codes, times, and the trial's own id.
OPAQUE = re.compile(r"\b[0-9a-f]{64}\b|\b[0-9a-f]{16}\b|[A-Z]{3}-\d{4}|\d{4}-\d\d-\d\dT[\d:.]+Z|t-[0-9a-f]{8}")


def arms(*ratio):
    return [{"code": "ABCDEFGH"[place], "ratio": share} for place, share in enumerate(ratio)]


def design(**changes):
    return {"arms": arms(1, 1), "factors": [SEX, AGE], "method": MINIMIZATION} | changes


def registration(**changes):
    usual = {"id": f"t-{secrets.token_hex(4)}", "title": "Made up", "blinding": "double", "sites": SITES}
    return usual | {"design": design()} | changes


def subject(number, **changes):
    """Any four in a row cover both sites and both sexes."""
    factors = {"sex": "FM"[number // 2 % 2], "age": 30 + number * 7 % 60}
    return {"subject_id": f"S{number}", "site": SITES[number % 2]["code"], "factors": factors} | changes


def on_paper(number=100, **changes):
    made = {"arm": "A", "randomized_at": datetime.now(UTC).isoformat(), "reason": "Made-up outage"}
    return subject(number) | made | changes


class Trial:
    """`trial.edc`, `trial.monitor` and so on are callers with that role. Roles that need sites have 01."""

    def __init__(self, server, **changes):
        self.server = server
        self.registered = ok(server.caller().post("/trials", registration(**changes)), 201)
        self.id = self.registered["id"]
        self.admin = server.caller(prefix=f"/trials/{self.id}")

    @classmethod
    def start(cls, server, **changes):
        return cls(server, **changes).activate()

    @classmethod
    def existing(cls, server, trial_id):
        """One that was made some other way."""
        trial = cls.__new__(cls)
        trial.server, trial.id, trial.admin = server, trial_id, server.caller(prefix=f"/trials/{trial_id}")
        return trial

    def activate(self):
        ok(self.admin.post("/activate"))
        return self

    def __getattr__(self, role):
        if role not in BLINDED_ROLES + UNBLINDED_ROLES:
            raise AttributeError(role)
        setattr(self, role, self.grant(role, ["01"] if role in ("site", "investigator", "pharmacist") else None))
        return getattr(self, role)

    def grant(self, role, sites=None):
        issued = ok(self.admin.post("/tokens", {"name": f"Test {role}", "role": role, "sites": sites}), 201)
        return self.server.caller(issued["token"], f"/trials/{self.id}")

    def enrol(self, count, first=1):
        return [ok(self.edc.post("/subjects", subject(number)), 201) for number in range(first, first + count)]

    def record(self, number, name="relapse", **body):
        return self.edc.request("PUT", f"/subjects/S{number}/outcomes/{name}", body)

    def take_back(self, number, name="relapse"):
        return self.edc.post(f"/subjects/S{number}/outcomes/{name}/retraction", {"reason": "Made up"})

    def amend(self, **changes):
        """As the manager, who sends the method by its name alone."""
        wanted = self.admin.read()["design"] | changes
        return self.manager.post("/amendments", {"design": wanted, "reason": "Made up"})

    def upload(self, content, **params):
        return self.statistician.post("/unblinded/lists", content=content, params=params)

    def allocations(self):
        return self.statistician.items("/unblinded/subjects")

    def arms(self):
        return "".join(allocation["arm"] for allocation in self.allocations())

    def verification(self, **params):
        return self.statistician.read("/unblinded/verification", **params)

    def events(self):
        return self.admin.items("/blinded/audit")


def tamper(owner, trial, statements):
    with owner.transaction():
        owner.execute("SET LOCAL session_replication_role = replica")
        for statement in statements:
            assert owner.execute(statement, {"trial": trial.id}).rowcount


def verified(allocations):
    return {"ok": True, "allocations": allocations, "problems": []}


def every_adaptive_method():
    """A stratified design at 2:1:1 for each response-adaptive method. Between them they use every option."""
    methods = {
        "play_the_winner": {"initial": 2, "add": 3, "burn_in": 4},
        "neyman": {"steering": "dbcd", "floor": 0.1},
        "min_failures": {"steering": "erade", "burn_in": 6, "block_size": 4},
        "atkinson_variance": {"floor": 0.05},
        "thompson": {"prior": [0.5, 2], "power": 0.5, "control_share": 0.4, "floor": 0.15},
    }
    return {
        name: design(
            arms=arms(2, 1, 1),
            strata=["sex"],
            method={"name": name, **parameters},
            outcomes=[SCORE if name in ("neyman", "atkinson_variance") else RELAPSE],
        )
        for name, parameters in methods.items()
    }


def made_up_value(number, outcome):
    return int(number * number % 7 < 2) if outcome["type"] == "binary" else number * number % 17 / 10 - 1


def every_method():
    """A stratified design for each built-in method that needs no list, at 2:1:1 where it can take that."""
    methods = {
        "complete": {},
        "permuted_blocks": {"block_sizes": [4, 8]},
        "big_stick": {"limit": 2},
        "zelen": {"limit": 2},
        "block_urn": {},
        "efron": {},
        "adaptive_coin": {"rho": 2},
        "urn": {"alpha": 1, "beta": 3},
        "minimization": {"weights": {"site": 1}, "stratum_weight": 1},
        "frane": {},
        "marginal_urn": {},
        "atkinson": {},
    }
    raw_age = {"name": "age", "type": "number"}
    return {
        name: design(
            arms=arms(1, 1) if name == "adaptive_coin" else arms(2, 1, 1),
            factors=[SEX, raw_age if name in ("frane", "atkinson") else AGE],
            strata=["site"] if name in ("frane", "atkinson") else ["sex"],
            method={"name": name, **parameters},
        )
        for name, parameters in methods.items()
    }
