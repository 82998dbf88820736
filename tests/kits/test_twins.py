"""Two trials with kits that differ only in their arms must look the same to blinded roles, but for kit numbers."""

import re

from tests.support.kits import KITS, KitTrial, kit_file
from tests.support.people import Person
from tests.support.servers import ok
from tests.support.trials import NAMED_ARMS, OPAQUE, design, on_paper, subject

LISTS = ["subjects", "subjects?format=csv", "summary", "audit", "audit?format=csv"]
PAGES = ["", "/subjects", "/subjects/S2", "/replace-kit/S2", "/unblinding/S2", "/kits"]
VARYING = re.compile(rf"{OPAQUE.pattern}|K\d{{4}}|\d\d:\d\d|(?<=name=\"form_token\" value=\")\w+")


def run_trial(server, mailbox, *, seed, short, ample):
    """Returns the arms, and all that blinded roles were shown. One arm runs short."""
    files = kit_file(6, arms=[short], batch="Recalled"), kit_file(20, arms=[ample], first=2000)
    trial = KitTrial(server, *files, mode="test", seed=seed * 64, design=design(kits=True, arms=NAMED_ARMS))
    doctor = Person.of(trial, "investigator")
    seen = [trial.site.post("/subjects", subject(number)) for number in (2, 4, 6)]
    answers = [ok(response, 201) for response in seen]
    seen += [trial.replace(answers[0]), trial.replace(answers[0])]
    ok(trial.replace(answers[1], "pharmacist", reason=f"Out of {short}"), 201)
    ok(trial.move("quarantine", batch="Recalled", reason=f"Bad {short}"))
    seen += [trial.replace(answers[2]), trial.site.post("/subjects", subject(8))]
    assert [response.status_code for response in seen[3:]] == [201, 200, 409, 409]
    unused = next(kit for kit in trial.kits().values() if kit["subject_id"] is None)
    seen.append(trial.manager.post("/paper-allocations", on_paper(arm=None, kit=unused["kit"])))
    seen += [trial.manager.get(f"{KITS}{path}") for path in ("", "/stock")]
    seen += [trial.monitor.get(f"/blinded/{path}") for path in LISTS]
    seen += [doctor.open(f"/trials/{trial.id}{path}") for path in PAGES]
    texts = [f"{response.status_code} {response.text}".replace(doctor.email, "") for response in seen]
    texts += [mail.get_content() for mail in mailbox.wait(doctor.email, "is randomized", count=3)]
    return trial.arms(), [VARYING.sub("*", text) for text in texts]


def test_twin_trials_with_kits_look_alike(server, mailbox):
    allocated, seen = run_trial(server, mailbox, seed="1", short="sham", ample="verum")
    twin_allocated, twin_seen = run_trial(server, mailbox, seed="2", short="verum", ample="sham")
    assert allocated != twin_allocated
    assert seen == twin_seen
