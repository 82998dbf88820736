from datetime import UTC, date, datetime

import pytest
from playwright.sync_api import expect

from tests.support.pages import MARKUP, at, download, fill, follow, join, press, sign, visit
from tests.support.servers import ok
from tests.support.trials import NAMED_ARMS, Trial, design, tamper
from trialdraw.blinded.progress import Progress
from trialdraw.web.oversight.chart import recruitment_chart


@pytest.fixture(scope="module")
def running(server):
    planned = design(arms=NAMED_ARMS, strata=["sex", "site"], target_size=80, planned_months=6)
    trial = Trial.start(server, design=planned)
    trial.receipt = trial.enrol(53)[0]["receipt"]
    ok(trial.admin.post("/subjects/S52/withdrawal", {"reason": f"Zoë {MARKUP} 100%"}), 201)
    return trial


def test_a_manager_sees_recruitment_and_pages_through_the_subjects(page, running):
    join(page, running, role="manager", sites=None)
    follow(page, "Made up")
    at(page, "Made up", "overview-manager")
    expect(page.locator(".figures strong")).to_have_text(["53", "66%", "0", "2 of 2"])
    expect(page.locator("td.number")).to_have_text(["26", "27"])
    follow(page, "Subjects")
    at(page, "Subjects", "subjects")
    follow(page, "Show older")
    expect(page.locator("tbody a")).to_have_text(["S3", "S2", "S1"])
    assert len(download(page, "Download them all").splitlines()) == 54


def test_a_monitor_searches_the_trail_and_checks_its_chain(page, running):
    join(page, running, role="monitor", sites=None)
    visit(page, running, "/audit")
    at(page, "Audit trail")
    for words in "ZOË s52", "0%", "onerror":
        fill(page, {"words": words})
        press(page, "Search")
        expect(page.locator(".events li")).to_contain_text([MARKUP])
        expect(page.locator(".events li")).to_have_count(1)
    assert len(download(page, "Download these events").splitlines()) == 2
    fill(page, {"words": "S5"})
    press(page, "Search")
    page.locator("summary").first.click()
    at(page, "Audit trail", "audit")
    expect(page.locator("img")).to_have_count(0)

    follow(page, "Check the chain")
    for receipts, said in ("nonsense", "not a receipt"), ("0" * 64, "The check failed"), (running.receipt, "is whole"):
        fill(page, {"Receipts": receipts})
        press(page, "Check the chain")
        expect(page.locator("main")).to_contain_text(said)
    at(page, "Check the chain", "chain")


def test_the_trail_is_searched_by_kind_and_day_and_within_a_monitors_sites(running):
    def count(caller, **wanted):
        return len(caller.read("/blinded/audit", **wanted)["items"])

    today = running.events()[-1]["at"][:10]
    assert count(running.monitor, kind="subject.randomized", until=today) == 53
    assert count(running.grant("monitor", ["01"]), kind="subject.randomized") == 26
    assert count(running.monitor, since="2998-01-01") == count(running.monitor, until="2001-01-01") == 0
    assert count(running.monitor, search=running.receipt) == 1


def test_a_statistician_sees_balance_and_allocations_and_replays(page, running):
    join(page, running, role="statistician", sites=None)
    follow(page, "Made up")
    at(page, "Made up", "overview-statistician")
    visit(page, running, "/balance")
    at(page, "Balance", "balance")
    overall = running.dmc.read("/unblinded/balance")["overall"]
    expect(page.locator(".figures strong")).to_have_text([str(count) for count in overall.values()])
    follow(page, "Allocations")
    at(page, "Allocations", "allocations")
    assert "probability:" in download(page, "Download with factors")
    assert "trialdraw-export" in download(page, "Download the export")
    follow(page, "Replay the trial")
    press(page, "Replay the trial")
    expect(page.get_by_role("status")).to_contain_text("all 53 allocations")
    at(page, "Replay the trial", "replay")
    reads = [event for event in running.events() if event["kind"] == "access.unblinded_read" and "@" in event["actor"]]
    assert [read["details"]["view"] for read in reads] == ["balance", "arms", "subjects", "export", "verification"]


def test_a_signature_is_for_the_trial_that_was_shown(page, server):
    trial = Trial(server)
    join(page, trial, role="manager", sites=None)
    follow(page, "Made up")
    at(page, "Made up", "overview-draft")
    follow(page, "Activate the trial")
    at(page, "Activate the trial", "activate")
    ok(trial.admin.patch("", {"blinding": "open"}))
    sign(page, "Activate the trial")
    expect(page.get_by_role("alert")).to_contain_text("was changed while")
    sign(page, "Activate the trial", "")
    assert trial.admin.read()["status"] == "draft"
    sign(page, "Activate the trial")
    for step in "Pause", "Resume", "Close":
        follow(page, f"{step} the trial")
        press(page, f"{step} the trial")
    expect(page.get_by_role("status")).to_have_text("The trial is closed.")
    kinds = [event["kind"] for event in trial.events()[-5:]]
    assert kinds == ["trial.activated", "access.signed", *["trial.status_changed"] * 3]


def test_half_past_midnight_in_auckland_is_on_aucklands_date(page, trial, owner):
    trial.enrol(2)
    tamper(owner, trial, ["UPDATE subjects SET randomized_at = '2026-06-30T12:30Z' WHERE trial_id = %(trial)s"])
    assert trial.monitor.read("/blinded/recruitment")["sites"] == {"01": {"2026-06-30": 1}, "02": {"2026-07-01": 1}}
    join(page, trial, sites=["02"])
    assert "1 July 2026, 00:30 NZST" in visit(page, trial, "/subjects/S1")
    for path in "", "/subjects":
        visit(page, trial, path)
        expect(page.locator("tbody")).to_contain_text("1 Jul 2026 00:30 NZST")
    assert ",2026-07-01" in download(page, "Download them all")


def test_the_chart_sets_recruitment_against_an_even_pace():
    days = {"01": {date(2026, 1, 1): 10}, "02": {date(2026, 3, 1): 20}}
    progress = Progress(activated_at=datetime(2026, 1, 1, tzinfo=UTC), target_size=120, planned_months=12, sites=days)
    chart = recruitment_chart(progress, date(2026, 7, 2), whole=True)
    recruited, target = chart.plot.lines
    assert (chart.expected, chart.plot.x.labels) == (60, ["1 Jan 2026", "1 Jan 2027"])
    assert chart.plot.y.labels == ["0", "50", "100", "150"]
    assert chart.plot.svg_points(target)[:2] == ["0.00,100.00", "100.00,20.00"]
    assert chart.plot.svg_points(recruited)[-1] == "50.14,80.00"
    assert recruitment_chart(progress, None, whole=False).target is None
