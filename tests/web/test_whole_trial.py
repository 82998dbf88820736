"""A double-blind trial with kits, from set-up to release. Nothing here calls the API, except to make the admin."""

import hashlib
import re
from datetime import datetime
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.support import setup_pages as form
from tests.support.kits import kit_file
from tests.support.pages import MARKUP, accept, at, download, fill, follow, new_email, press, sign, visit
from tests.support.people import mailed_link
from tests.support.servers import TRIALDRAW, run
from tests.support.trials import NAMED_ARMS, SITES

NAMES = {arm["code"]: arm["name"] for arm in NAMED_ARMS}


def bring_in(admin, page, trial, mailbox, role):
    email = new_email()
    visit(admin, trial, "/people")
    follow(admin, "Invite a person")
    fill(admin, {"Name": f"Test {role}", "Email": email})
    admin.locator(f"[name=role][value={role}]").check()
    if role != "manager":
        admin.get_by_role("checkbox", name="North").check()
    press(admin, "Invite")
    accept(page, mailed_link(trial.server, mailbox, email, "Invitation"))
    at(page, "Your trials")
    return page


def randomize(page, trial, subject_id):
    visit(page, trial, "/randomize")
    fill(page, {"Subject ID": subject_id})
    page.get_by_label("F", exact=True).check()
    press(page, "Continue")
    press(page, "Randomize this subject")
    return page.locator("#kit").inner_text()


def test_a_trial_runs_from_set_up_to_release_through_the_pages_alone(new_page, server, mailbox, tmp_path):
    admin = new_page()
    form.join_as_admin(admin, server)
    trial = form.set_up_trial(admin, server, title=MARKUP, sites=SITES[:1], size=3, kits=True)
    manager, pharmacist, doctor = (
        bring_in(admin, new_page(), trial, mailbox, role) for role in ("manager", "pharmacist", "investigator")
    )

    stock = kit_file(6, arms=NAMES)
    arm_of = dict(line.split(",")[:2] for line in stock.splitlines()[1:])
    visit(pharmacist, trial, "/kits/upload")
    file = {"name": "kits.csv", "mimeType": "text/csv", "buffer": stock.encode()}
    pharmacist.get_by_label("Kit file").set_input_files(file)
    pharmacist.get_by_label("In transit").check()
    press(pharmacist, "Upload the kits")
    visit(pharmacist, trial, "/kits/receive")
    pharmacist.get_by_label("Site", exact=True).select_option("01")
    press(pharmacist, "Continue")
    press(pharmacist, "Receive 12 kits")

    visit(manager, trial)
    follow(manager, "Activate the trial")
    sign(manager, "Activate the trial")
    expect(manager.get_by_role("status")).to_have_text("The trial is active.")
    commitment = re.search(r"\b[0-9a-f]{64}\b(?!\")", visit(manager, trial, "/design"))[0]
    kits = {name: randomize(doctor, trial, name) for name in ("S1", "S2", "S3")}

    follow(manager, "Amend the design")
    form.go_to_step(manager, "Size and entry")
    fill(manager, {"Number of subjects": "5"})
    form.go_to_step(manager, "Check")
    fill(manager, {"Reason": MARKUP})
    sign(manager, "Accept the amendment")
    at(manager, "Specification")
    kits["S4"] = randomize(doctor, trial, "S4")
    follow(doctor, "Replace the kit")
    fill(doctor, {"Reason": "Dropped"})
    press(doctor, "Replace this kit")
    expect(doctor.locator(".history")).to_contain_text("Dropped")
    assert arm_of[doctor.locator("#kit").inner_text()] == arm_of[kits["S4"]]

    visit(doctor, trial, f"/unblinding?find={kits['S2']}")
    fill(doctor, {"Why": MARKUP})
    sign(doctor, "Show the treatment")
    expect(doctor.locator("#arm")).to_have_text(NAMES[arm_of[kits["S2"]]])

    visit(manager, trial, "/paper")
    kits["P1"] = next(kit for kit in arm_of if kit not in visit(admin, trial, "/audit"))
    now = datetime.now(ZoneInfo("Europe/London")).strftime("%Y-%m-%dT%H:%M")
    fill(manager, {"Subject ID": "P1", "When it was made": now, "Kit that was": kits["P1"], "Why paper": "Outage"})
    manager.get_by_label("M", exact=True).check()
    press(manager, "Continue")
    press(manager, "Enter this allocation")
    visit(manager, trial, "/subjects/S1")
    follow(manager, "Mark as randomized in error")
    fill(manager, {"Reason": MARKUP})
    press(manager, "Mark this")

    visit(manager, trial)
    expect(manager.locator("#recruited")).to_have_text("5")
    follow(manager, "Lock the trial")
    press(manager, "Lock the trial")
    follow(manager, "Release the trial")
    at(manager, "Release the trial", "release-asks")
    sign(manager, "Release the trial")
    follow(manager, "See the allocations and the seed")
    press(manager, "Check every allocation")
    expect(manager.get_by_role("status")).to_contain_text("5 allocations")
    at(manager, "Released allocations", "release")
    assert hashlib.sha256(bytes.fromhex(manager.locator("#seed").inner_text())).hexdigest() == commitment
    for name, kit in kits.items():
        expect(manager.get_by_role("row", name=re.compile(f"^{name} "))).to_contain_text(NAMES[arm_of[kit]])

    (tmp_path / "export.jsonl").write_text(download(manager, "export"))
    checked = run(TRIALDRAW, "verify", tmp_path / "export.jsonl")
    assert (checked.returncode, commitment in checked.stdout) == (0, True), checked.stdout
