"""Setting a trial up in Chromium. The form's finer rules are in test_guided_form.py."""

import re
import secrets

from playwright.sync_api import expect

from tests.support import setup_pages as form
from tests.support.pages import MARKUP, at, fill, follow, join, press, sign, visit
from tests.support.servers import ok
from tests.support.trials import AGE, BLOCKS, LIST, NAMED_ARMS, SEX, Trial, design, verified

CONSENT = {"name": "consent", "question": "Has the subject given consent?", "answer": True}


def error_beside(scope, label):
    return scope.locator(".wrong", has_text=label).locator(".error")


def test_a_double_blind_trial_with_kits_is_set_up_and_an_edit_changes_only_what_was_typed(page, server):
    form.join_as_admin(page, server)
    trial = form.set_up_trial(page, server, size=40, kits=True, eligibility=[CONSENT])
    made = trial.admin.read()
    assert (made["blinding"], made["mode"], made["status"]) == ("double", "live", "draft")
    assert (made["design"]["kits"], made["design"]["eligibility"]) == (True, [CONSENT])

    awkward = {
        "factors": [{"name": "a.b", "levels": ["0", "x, y", "1:2"]}, AGE | {"cutpoints": [-0.5, 1e-7], "minimum": -1}],
        "strata": ["age", "site"],
        "caps": [{"limit": 0, "where": {"a.b": "1:2"}, "each": ["age", "site"]}],
        "eligibility": [CONSENT | {"answer": False}],
        "outcomes": [{"name": MARKUP, "type": "binary", "better": "lower"}],
        "analysis": {"control": "verum", "information": [0.5, 1]},
    }
    ok(trial.admin.patch("", {"design": made["design"] | awkward}))
    before = trial.admin.read()
    follow(page, "Edit the draft")
    fill(page, {"Title": MARKUP})
    for heading in "About", "arms", "factors", "entry rules", "stratified", "outcomes", "analysed", "allocated":
        at(page, heading)
        form.go_on(page)
    press(page, "Save the draft")
    at(page, "Specification")
    assert trial.admin.read() == before | {"title": MARKUP}
    assert trial.statistician.read("/unblinded/method")["method"] == BLOCKS


def test_errors_stand_beside_their_fields_and_nothing_typed_is_lost(page, server, trial):
    form.join_as_admin(page, server)
    follow(page, "Set up a new trial")
    form.give_about(page, trial.id.upper(), MARKUP, "Open")
    at(page, "About the trial", "new-about")
    expect(error_beside(page, "Short ID")).to_contain_text("already")
    expect(page.get_by_label("Title")).to_have_value(MARKUP)
    fill(page, {"Short ID": (trial_id := f"t-{secrets.token_hex(4)}")})
    form.go_on(page)

    form.give_arms(page, [{"code": "A", "name": MARKUP, "ratio": 2}, {"code": MARKUP}, {"code": "a"}])
    at(page, "Which arms", "new-arms")
    expect(error_beside(form.row(page, "arm", 3), "Code")).to_contain_text("is there twice")
    press(page, "Remove arm 3")
    form.go_on(page)
    form.give_factors(page, [{"name": MARKUP, "label": MARKUP, "levels": [MARKUP, "No"]}, AGE])
    at(page, "Where does")
    fill(page, {"Code": "01", "Name": MARKUP, "Time zone": "Leeds"})
    press(page, "Back")
    at(page, "Which factors", "new-factors")
    form.go_to_step(page, "Check")
    at(page, "Where does", "new-sites")
    expect(error_beside(page, "Time zone")).to_contain_text("Europe/London")
    fill(page, {"Time zone": "europe/london"})
    form.go_on(page)

    at(page, "Size and entry")
    fill(page, {"Number of subjects": "120", "Form of a subject ID": "{site}-###"})
    fill(form.row(page, "question", 1), {"Question": MARKUP, "Short name": MARKUP})
    fill(form.row(page, "cap", 1), {"Most subjects": "30", "Only where": "site: 1"})
    form.go_on(page)
    at(page, "Size and entry", "new-entry")
    expect(error_beside(page, "Only where")).to_contain_text("not a site of this trial. It can be: 01.")
    fill(page, {"Only where": "site: 01"})
    form.go_on(page)
    at(page, "stratified", "new-strata")
    form.give_strata(page, ["site"])
    form.give_outcomes(page)
    at(page, "How are subjects allocated", "new-method")
    form.give_method(page, "minimization", {"age": "2", "Stratum weight": "1,500"})
    at(page, "Minimization: parameters", "new-parameters")
    expect(error_beside(page, "Stratum weight")).to_contain_text("could be read two ways")
    fill(page, {"Stratum weight": "0,5"})
    form.go_on(page)

    at(page, "Check your answers", "new-check")
    page.get_by_role("button", name="Create the draft").dblclick()
    at(page, "Specification", "specification")
    expect(page.locator(".protocol")).to_contain_text(f"allocated to {MARKUP} or arm {MARKUP}, in the ratio 2:1")
    made = Trial.existing(server, trial_id)
    assert [event["kind"] for event in made.events()] == ["trial.registered"]
    stored = made.admin.read()
    assert stored["sites"] == [{"code": "01", "name": MARKUP, "timezone": "Europe/London", "open": True}]
    assert stored["design"]["caps"] == [{"limit": 30, "where": {"site": "01"}, "each": []}]
    assert [factor["levels"] or factor["cutpoints"] for factor in stored["design"]["factors"]] == [
        [MARKUP, "No"],
        [50, 65],
    ]
    method = made.statistician.read("/unblinded/method")["method"]
    assert (method["weights"]["age"], method["stratum_weight"], method["p"]) == (2, 0.5, 0.8)


def test_a_manager_compares_methods_chooses_one_and_copies_the_trial(page, server):
    trial = Trial(server, blinding="open", design=design(arms=NAMED_ARMS, factors=[SEX], target_size=40, kits=True))
    join(page, trial, role="manager", sites=None)
    visit(page, trial, "/design/compare")
    follow(page, "Add a candidate")
    at(page, "Which method do you want to try", "compare-methods")
    follow(page, "Permuted blocks")
    fill(page, {"Block sizes": "5"})
    page.get_by_role("checkbox", name="site").check()
    press(page, "Simulate it")
    at(page, "Permuted blocks", "compare-candidate")
    expect(error_beside(page, "Block sizes")).to_contain_text("multiple")
    fill(page, {"Block sizes": "2"})
    press(page, "Simulate it")
    visit(page, trial, "/design/compare/add/complete")
    press(page, "Simulate it")

    # In blocks of two, every second allocation is forced, but for a site's odd one out.
    expect(page.get_by_role("row", name="Forced").get_by_role("cell")).to_have_text([re.compile(r"^48\.[6-9]$"), "0.0"])
    at(page, "Compare methods", "compare")
    expect(page.locator(".card", has_text="Permuted blocks")).to_contain_text("Warning.")
    assert page.evaluate("[...document.images].map(plot => plot.naturalWidth > 0)") == [True, True]
    press(page.locator(".card", has_text="Permuted blocks"), "Use in the draft")
    at(page, "Specification")
    assert trial.statistician.read("/unblinded/method")["method"] == BLOCKS | {"block_sizes": [2]}
    assert trial.admin.read()["design"]["strata"] == ["site"]

    follow(page, "Copy for training")
    at(page, "Copy the trial", "copy")
    press(page, "Make the copy")
    at(page, "Specification")
    expect(page.get_by_text("Test trial.")).to_be_visible()
    assert page.url.endswith(f"/trials/{trial.id}-test/design")


def test_an_amendment_shows_its_difference_and_is_signed(page, server):
    trial = Trial.start(server, design=design(arms=NAMED_ARMS, method=BLOCKS, strata=["sex", "site"], target_size=40))
    trial.enrol(3)
    join(page, trial, role="manager", sites=None)
    visit(page, trial, "/design")
    follow(page, "Amend the design")
    at(page, "Which arms")
    form.row(page, "arm", 1).get_by_label("Open to new subjects").uncheck()
    fill(form.row(page, "arm", 3), {"Code": "new", "Name": MARKUP})
    form.go_to_step(page, "Size and entry")
    fill(page, {"Number of subjects": "2"})
    form.go_to_step(page, "Check")
    expect(error_beside(page, "Number of subjects")).to_contain_text("has 3 subjects already")
    fill(page, {"Number of subjects": "60"})
    form.go_to_step(page, "Check")

    at(page, "Check the amendment", "amendment")
    expect(page.locator(".changes dt")).to_have_text(["Arm sham", "Arm new", "Size"])
    expect(page.get_by_text("Balance starts afresh")).to_be_visible()
    fill(page, {"Reason": MARKUP})
    sign(page, "Accept the amendment", "not the password")
    expect(error_beside(page, "Your password")).to_be_visible()
    assert trial.admin.read()["design_version"] == 1
    sign(page, "Accept the amendment")
    at(page, "Specification", "specification-amended")
    expect(page.get_by_text(f"Reason: {MARKUP}")).to_be_visible()
    assert [event["kind"] for event in trial.events()[-2:]] == ["trial.amended", "access.signed"]
    trial.enrol(6, first=4)
    assert "sham" not in [allocation["arm"] for allocation in trial.allocations()[3:]]
    assert trial.verification() == verified(9)
    page.emulate_media(media="print")
    expect(page.get_by_role("link")).to_have_count(0)


def test_a_manager_adds_changes_and_closes_sites_until_the_lock(page, trial):
    join(page, trial, role="manager", sites=None)
    visit(page, trial, "/sites")
    fill(page, {"Code": "01", "Name": MARKUP})
    press(page, "Add the site")
    expect(page.get_by_role("alert")).to_contain_text("already")
    fill(page, {"Code": MARKUP})
    press(page, "Add the site")
    at(page, "Sites", "sites")
    follow(page, f"{MARKUP} ({MARKUP})")
    at(page, MARKUP, "site")
    fill(page, {"Name": "South"})
    press(page, "Save the changes")
    follow(page, "North (01)")
    press(page, "Close the site")
    follow(page, "02")
    ok(trial.admin.post("/lock"))
    press(page, "Close the site")
    expect(page.get_by_role("alert")).to_contain_text("This trial is locked")
    found = {site["code"]: (site["name"], site["open"]) for site in trial.admin.read()["sites"]}
    assert found == {"01": ("North", False), "02": (None, True), MARKUP: ("South", True)}


def test_the_statistician_changes_one_parameter_and_then_uploads_a_list(page, server):
    trial = Trial(server, design=design(method={"name": "urn", "alpha": 7, "beta": 3}, strata=["site"]))
    join(page, trial, role="statistician", sites=None)
    visit(page, trial, "/method")
    follow(page, "Replace the method")
    form.give_method(page, "urn", {"Beta": "5"})
    press(page, "Replace the method")
    at(page, "Method", "method")
    assert trial.statistician.read("/unblinded/method")["method"] == {"name": "urn", "alpha": 7, "beta": 5}

    follow(page, "Replace the method")
    form.give_method(page, LIST["name"])
    press(page, "Replace the method")

    def send(rows, button):
        file = {"name": "list.csv", "mimeType": "text/csv", "buffer": f"site,arm\n{rows}".encode()}
        page.get_by_label("List file").set_input_files(file)
        press(page, button)

    send("01,A\n03,B\n", "Add its rows")
    expect(page.get_by_role("alert")).to_contain_text("Line 3")
    send("01,A\n01,B\n", "Only check the file")
    expect(page.get_by_text("no rows for: site 02")).to_be_visible()
    send("01,A\n01,B\n", "Add its rows")
    expect(page.locator("td.number")).to_have_text(["0", "None", "2", "2"])
    at(page, "Method", "method-list")
    page.get_by_text("Discard the list").click()
    press(page, "Discard every row")
    expect(page.get_by_text("No list has been uploaded")).to_be_visible()
