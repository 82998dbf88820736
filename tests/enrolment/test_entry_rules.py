import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import Trial, design, registration, subject, verified
from trialdraw.design.entry import check_subject_id
from trialdraw.problems import Invalid

QUESTIONS = [
    {"name": "consent", "question": "Consented?"},
    {"name": "pregnant", "question": "Pregnant?", "answer": False},
]


def test_only_a_subject_who_answers_every_question_rightly_is_randomized(server):
    trial = Trial.start(server, design=design(eligibility=QUESTIONS))

    def enrol(**answers):
        return trial.edc.post("/subjects", subject(1, eligibility=answers))

    assert "not eligible" in fault(enrol(consent=True, pregnant=True))["message"]
    assert fault(enrol(consent=True))["field"] == "eligibility.pregnant"
    assert fault(enrol(consent="no", pregnant=False))["field"] == "eligibility.consent"
    assert fault(enrol(consent=True, pregnant=False, tall=True))["allowed"] == ["consent", "pregnant"]
    problem(enrol(Consent=False, consent=True, pregnant=False), 422)
    ok(enrol(Consent=True, pregnant=False), 201)
    assert trial.verification() == verified(1)


def test_an_id_must_fit_the_pattern_at_its_own_site(server):
    trial = Trial.start(server, design=design(subject_id_pattern="{site}-###"))
    assert "look like 02-000" in fault(trial.edc.post("/subjects", subject(1, subject_id="01-007")))["message"]
    ok(trial.edc.post("/subjects", subject(1, subject_id="02-007")), 201)


@pytest.mark.parametrize("subject_id", ["a.1/é7", " A.1/E7 ", "a.1/e\uff17"])
def test_a_pattern_matches_as_ids_do_and_its_other_signs_are_plain(subject_id):
    check_subject_id("{Site}/?#", subject_id, "a.1")
    for wrong in "ax1/e7", "a.1/77", "a.1/e77", "a.1/_7":
        with pytest.raises(Invalid):
            check_subject_id("{Site}/?#", wrong, "a.1")


def test_a_cap_stops_its_own_site_or_stratum_and_follows_corrections_and_amendments(server):
    caps = [{"each": ["site"], "limit": 2}, {"where": {"Sex": "m", "age": ">=65"}, "limit": 1}]
    trial = Trial.start(server, design=design(caps=caps))

    def enrol(number, site, sex):
        return trial.edc.post("/subjects", subject(number, site=site, factors={"sex": sex, "age": 70}))

    ok(enrol(1, "01", "M"), 201)
    assert "sex M and age >=65" in problem(enrol(2, "02", "M"), 409)["detail"]
    ok(enrol(3, "01", "F"), 201)
    assert "site 01" in problem(enrol(4, "01", "F"), 409)["detail"]
    ok(enrol(1, "01", "M"))
    ok(trial.manager.post("/subjects/S1/corrections", {"factors": {"age": 60}, "reason": "Made up"}), 201)
    ok(enrol(2, "02", "M"), 201)
    ok(trial.amend(caps=[{"where": {"site": "01"}, "limit": 3}]), 201)
    ok(enrol(4, "01", "M"), 201)
    problem(enrol(5, "01", "F"), 409)
    assert trial.verification() == verified(4)


def test_a_cap_that_could_hold_nobody_back_is_refused(server):
    for cap in {}, {"where": {"sex": "X"}}, {"each": ["height"]}, {"where": {"sex": "F"}, "each": ["sex"]}:
        wanted = registration(design=design(caps=[cap | {"limit": 1}]))
        assert fault(server.caller().post("/trials", wanted))["field"].startswith("design.caps.0")
    trial = Trial(server, design=design(caps=[{"where": {"site": "1"}, "limit": 1}]))
    assert fault(trial.admin.post("/activate"))["allowed"] == ["01", "02"]
