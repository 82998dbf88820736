from playwright.sync_api import expect

from tests.support.looks import MonitoredTrial
from tests.support.pages import MARKUP, at, download, fill, follow, join, press, sign, visit
from tests.support.servers import ok
from tests.support.trials import BLOCKS, DEATH, NAMED_ARMS, RELAPSE, SCORE, verified


def take(page, kind):
    follow(page, "Take a look")
    page.get_by_role("radio", name=kind).check()
    press(page, "Take the look")


def test_a_look_leads_to_a_recommendation_and_a_stopped_trial(new_page, server, mailbox):
    plan = {"information": [0.5, 1], "events": 30, "futility": {"bounds": [0]}}
    trial = MonitoredTrial(server, arms=NAMED_ARMS, outcomes=[DEATH, RELAPSE], analysis=plan)
    statistician, chair, manager = new_page(), new_page(), new_page()
    join(statistician, trial, role="statistician", sites=None)
    chair_email, manager_email = (
        join(chair, trial, role="dmc", sites=None),
        join(manager, trial, role="manager", sites=None),
    )

    def follow_up(row):
        helped = row["arm"] == "verum"
        return {"name": "death", "time": row["sequence"] + 18 * helped, "event": not helped or row["sequence"] < 9}

    trial.grow(24, follow_up)
    visit(statistician, trial, "/looks/new")
    press(statistician, "Take the look")
    at(statistician, "Take a look", "new-look")
    visit(statistician, trial, "/looks")
    take(statistician, "An interim analysis")
    assert len(download(statistician, "Download the data").splitlines()) == 25

    mailbox.wait(chair_email, "look 1")
    visit(chair, trial, "/looks")
    at(chair, "Looks", "looks")
    follow(chair, "Closed report 1")
    expect(chair.get_by_role("heading", name="Madeupzumab against Saline")).to_contain_text("Efficacy")
    expect(chair.get_by_role("img")).to_have_count(2)
    expect(chair.get_by_role("link", name="Download")).to_have_count(0)
    press(chair, "Add the re-randomization test")
    expect(chair.locator(".beside")).to_contain_text("from 10,000 runs")
    follow(chair, "Record a recommendation")
    chair.get_by_label("Stop the trial").check()
    fill(chair, {"Reason": MARKUP})
    sign(chair, "Record the recommendation")
    expect(chair.locator(".card")).to_contain_text(MARKUP)
    at(chair, "Closed report of look 1", "closed-report")
    assert trial.admin.read()["status"] == "active"

    statistician.reload()
    follow(statistician, "Apply the recommendation")
    at(statistician, "Apply the recommendation", "accept-stop")
    sign(statistician, "Apply the recommendation")
    expect(statistician.locator(".trial-bar .tag")).to_have_text("Closed")
    [mail] = mailbox.wait(manager_email, "recommendation")
    assert "Recruitment has stopped" in mail.get_content()
    seen = visit(manager, trial, "/looks/1/open")
    at(manager, "Open report of look 1", "open-report")
    assert not [word for word in ("Saline", "Madeupzumab", "fficacy", "top the") if word in seen + mail.get_content()]
    assert manager.goto(f"{server.url}/trials/{trial.id}/looks/1/closed").status == 403
    assert [event["kind"] for event in trial.events()].count("access.signed") == 2
    assert trial.verification() == verified(24)


def test_a_committee_drops_an_arm_and_the_statistician_gives_new_block_sizes(new_page, server):
    plan = {"information": [0.5, 1], "combination": "inverse_normal", "select": {"best": 1}, "effect": 0.8}
    three = [*NAMED_ARMS, {"code": "C", "name": MARKUP}]
    trial = MonitoredTrial(server, arms=three, method=BLOCKS | {"block_sizes": [3]}, outcomes=[SCORE], analysis=plan)
    trial.grow(18, verum=1)
    statistician, chair, manager = new_page(), new_page(), new_page()
    for page, role in (statistician, "statistician"), (chair, "dmc"), (manager, "manager"):
        join(page, trial, role=role, sites=None)
    visit(manager, trial, "/looks/size")
    press(manager, "Work out the size")
    expect(manager.get_by_role("status")).to_contain_text("from 18 outcomes")
    at(manager, "Re-estimate the size", "size-again")

    trial.look()
    visit(chair, trial, "/looks/1/closed")
    expect(chair.locator("main")).to_contain_text(f"Continue, but close {MARKUP} (C).")
    at(chair, "Closed report", "closed-report-arms")
    follow(chair, "Record a recommendation")
    chair.get_by_label("Continue with changes").check()
    chair.get_by_role("checkbox", name=MARKUP).check()
    fill(chair, {"New number of subjects": "many", "Reason": "Made up"})
    sign(chair, "Record the recommendation")
    at(chair, "Recommendation on look 1", "recommend")
    fill(chair, {"New number of subjects": "1,000"})
    sign(chair, "Record the recommendation")
    at(chair, "Closed report")

    visit(statistician, trial, "/looks/1/closed")
    follow(statistician, "Apply the recommendation")
    expect(statistician.get_by_role("alert")).to_contain_text("must be replaced")
    fill(statistician, {"New block sizes": "2, 4"})
    sign(statistician, "Apply the recommendation", "not the password")
    expect(statistician.locator(".changes dt")).to_contain_text(["Arm C", "Size"])
    at(statistician, "Apply the recommendation", "accept")
    sign(statistician, "Apply the recommendation")
    expect(statistician.get_by_role("status")).to_contain_text("accepted")
    visit(manager, trial, "/design")
    expect(manager.locator("main")).to_contain_text("was closed after a look")
    assert [arm["open"] for arm in ok(trial.dmc.get())["design"]["arms"]] == [True, True, False]
