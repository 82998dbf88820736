from datetime import datetime
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.support.kits import KitTrial, kit_file
from tests.support.pages import MARKUP, at, download, fill, follow, join, press, visit
from tests.support.servers import ok
from tests.support.trials import NAMED_ARMS, design, subject, verified

CODES = [arm["code"] for arm in NAMED_ARMS]


def upload(page, content, button="Upload the kits"):
    page.get_by_label("Kit file").set_input_files({"name": "k.csv", "mimeType": "text/csv", "buffer": content.encode()})
    page.get_by_label("In transit").check()
    press(page, button)


def test_a_pharmacist_keeps_the_stock(page, server):
    trial = KitTrial(server, design=design(kits=True, arms=NAMED_ARMS, factors=[]))
    join(page, trial, role="pharmacist", sites=["01"])
    visit(page, trial, "/kits/upload")
    upload(page, "kit,arm,site\nK1,other,01\n")
    expect(page.get_by_role("alert")).to_contain_text("Line 2")
    content = kit_file(3, arms=CODES, expires="2990-03-25", batch=MARKUP.replace('"', "'"))
    upload(page, content, "Only check")
    at(page, "Upload kits", "kits-upload")
    assert trial.kits() == {}
    upload(page, content)
    at(page, "6 kits uploaded", "kits-uploaded")

    visit(page, trial, "/kits/receive")
    page.get_by_label("Site", exact=True).select_option("01")
    press(page, "Continue")
    press(page, "Receive 6 kits")
    follow(page, "Quarantine")
    fill(page, {"Kit numbers": "k1000\nK1001\n"})
    press(page, "Continue")
    at(page, "Quarantine kits", "kits-move")
    fill(page, {"Reason": MARKUP})
    press(page, "Continue")
    at(page, "Check before you quarantine kits", "kits-move-check")
    press(page, "Quarantine 2 kits")
    expect(page.get_by_text("2 kits have been put in quarantine")).to_be_visible()

    visit(page, trial, "/paper")
    now = datetime.now(ZoneInfo("Europe/London")).strftime("%Y-%m-%dT%H:%M")
    fill(page, {"Subject ID": "P1", "When it was made": now, "Kit that was": "k1000", "Why paper": "Made up"})
    at(page, "on paper", "paper-with-kits")
    press(page, "Continue")
    press(page, "Enter this allocation")
    visit(page, trial, "/kits")
    follow(page, "Replace kit K1000")
    fill(page, {"Reason": "Too warm"})
    press(page, "Replace this kit")
    at(page, "Kits", "kits")
    expect(page.get_by_text("Do not use kit K1000")).to_be_visible()
    expect(page.locator("img")).to_have_count(0)
    assert download(page, "Download all").count(",P1,") == 2
    assert trial.verification() == verified(1)


def test_a_site_sees_replaces_and_finds_by_a_kit_and_never_sees_an_arm(page, server):
    trial = KitTrial(server, design=design(kits=True, arms=NAMED_ARMS, factors=[]))
    join(page, trial, role="investigator", sites=["01"])
    visit(page, trial, "/randomize")
    fill(page, {"Subject ID": "S2"})
    press(page, "Continue")
    expect(page.get_by_role("alert")).to_contain_text("does not have the kits")
    ok(trial.supply(kit_file(4, arms=CODES)), 201)
    press(page, "Continue")
    press(page, "Randomize this subject")
    first = trial.site.read("/subjects/S2")["kit"]
    expect(page.locator("#kit")).to_have_text(first)

    follow(page, "Replace the kit")
    at(page, "Replace the kit of subject S2", "replace-kit")
    fill(page, {"Reason": MARKUP})
    press(page, "Replace this kit")
    at(page, "Subject S2 is randomized", "record-with-kit")
    second = trial.allocations()[0]["replacement_kit"]
    expect(page.locator("#kit")).to_have_text(second)
    expect(page.locator(".history")).to_contain_text(f"From {first} to {second}. {MARKUP}")

    seen = [page.content(), visit(page, trial, "/subjects")]
    at(page, "Subjects", "subjects-with-kits")
    assert second in seen[-1]
    seen.append(visit(page, trial, f"/unblinding?find={first.lower()}"))
    at(page, "Unblind subject S2")
    ok(trial.site.post("/subjects", subject(4, subject_id=second, factors={})), 201)
    seen.append(visit(page, trial, f"/unblinding?find={second}"))
    at(page, "Which subject", "which-subject")
    follow(page, "Subject S2")
    at(page, "Unblind subject S2")
    assert not [word for arm in NAMED_ARMS for word in arm.values() if word in "".join(seen)]
    assert page.goto(f"{server.url}/trials/{trial.id}/kits").status == 403
