"""The guided form's rules, over plain HTTP."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.pages import PASSWORD
from tests.support.people import Person, words
from tests.support.servers import ok
from tests.support.trials import BLOCKS, OPAQUE, Trial, design

CHANGE = "/trials/{}/design/change/{}"
TWO_TO_ONE = {"arms": 2, "arms.0.code": "A", "arms.0.ratio": 2, "arms.1.code": "B", "arms.0.open": 1, "arms.1.open": 1}


def answer(person, trial, step, fields):
    """Submit a step, and go to the check page."""
    return person.submit(CHANGE.format(trial.id, step), go="check", **fields)


def confirm(person, check_page, **fields):
    seen = re.search(r'name="seen" value="(\w+)"', check_page.text)[1]
    return person.submit(check_page.url.path, seen=seen, **fields)


def stored_method(trial):
    return trial.statistician.read("/unblinded/method")["method"]


@pytest.mark.parametrize("started", [False, True])
def test_no_page_differs_for_a_manager_by_what_the_parameters_are(server, started):
    def pages_with(sizes):
        trial = Trial(server, blinding="open", design=design(method=BLOCKS | {"block_sizes": sizes}, strata=["site"]))
        manager = Person.of(trial.activate() if started else trial, "manager")
        pages = [
            answer(manager, trial, "arms", TWO_TO_ONE),
            answer(manager, trial, "method", {"method.name": "permuted_blocks"}),
        ]
        assert "Block sizes" in words(pages[-1])
        paths = "", "/compare", "/compare/add/permuted_blocks", "/copy", "/change/method"
        pages += [manager.open(f"/trials/{trial.id}/design{path}").raise_for_status() for path in paths]
        assert manager.open(f"/trials/{trial.id}/method").status_code == 403
        return [OPAQUE.sub("", re.sub(r"\d\d:\d\d UTC", "", page.text)) for page in pages]

    # The first get a warning, and do not suit the new ratio.
    assert pages_with([2]) == pages_with([6, 12, 18])


def test_a_statistician_who_changes_only_the_strata_keeps_the_parameters(server):
    trial = Trial(server, design=design(method={"name": "big_stick", "limit": 7}))
    statistician = Person.of(trial, "statistician")
    confirm(statistician, answer(statistician, trial, "strata", {"strata": "sex"})).raise_for_status()
    assert (trial.admin.read()["design"]["strata"], stored_method(trial)["limit"]) == (["sex"], 7)


def test_a_manager_cannot_replace_the_statisticians_method(server):
    trial = Trial(server)
    manager = Person.of(trial, "manager")
    checked = answer(manager, trial, "method", {"method.name": "complete"})
    ok(trial.statistician.put("/unblinded/method", BLOCKS))
    assert "only they can change it" in words(confirm(manager, checked))
    assert stored_method(trial) == BLOCKS


def test_an_amendment_that_a_colleague_overtakes_is_shown_again_and_undoes_nothing_unawares(trial):
    manager = Person.of(trial, "manager")
    checked = answer(manager, trial, "entry", {"target_size": 60})
    ok(trial.amend(target_size=80, strata=["sex"]), 201)
    again = confirm(manager, checked, reason="Made up", password=PASSWORD)
    for said in "nothing was saved", "Someone else changed “Size and entry”", "Was 80 subjects", "version 3":
        assert said in words(again)
    assert 'value="Made up"' in again.text
    assert trial.admin.read()["design_version"] == 2

    for _ in "a click", "and another":
        assert confirm(manager, again, reason="Made up", password=PASSWORD).url.path == f"/trials/{trial.id}/design"
    now = trial.admin.read()
    assert (now["design_version"], now["design"]["target_size"], now["design"]["strata"]) == (3, 60, ["sex"])
    ok(trial.admin.post("/close"))
    assert "can no longer be changed" in words(manager.open(CHANGE.format(trial.id, "arms")))


def test_answers_wait_for_their_owner_alone_until_they_are_discarded(server):
    admin, other = Person.admin(server), Person.admin(server)
    refused = admin.submit("/new-trial/about", title="Half\0 done", id="my trial")
    for said in "control characters", "'my trial' has a space", "Choose double-blind or open":
        assert said in words(refused)
    assert 'value="my trial"' in admin.open("/new-trial/check").text
    assert "my trial" not in other.open("/new-trial").text
    admin.submit("/new-trial")
    assert "my trial" not in admin.open("/new-trial").text


def test_a_method_that_does_not_suit_says_so_and_a_third_partys_can_be_chosen(server):
    trial = Trial(server, design=design(arms=[{"code": code} for code in "ABC"]))
    manager = Person.of(trial, "manager")
    refused = answer(manager, trial, "method", {"method.name": "adaptive_coin"})
    assert re.search('href="#field-method.name">[^<]*two arms', refused.text)
    confirm(manager, answer(manager, trial, "method", {"method.name": "faulty"})).raise_for_status()
    assert stored_method(trial) == {"name": "faulty"}


def test_other_roles_read_the_specification_and_reach_nothing_that_changes_it(trial):
    monitor, here = Person.of(trial, "monitor"), f"/trials/{trial.id}"
    assert "Methods paragraph" in words(monitor.open(f"{here}/design"))
    events = trial.events()
    paths = "design/change/arms", "design/change/check", "design/compare", "design/compare/add/complete", "design/copy"
    for path in "/new-trial/about", *(f"{here}/{path}" for path in (*paths, "sites", "sites/01", "method")):
        assert (monitor.open(path).status_code, monitor.submit(path).status_code) == (403, 403), path
    assert trial.events() == events


def test_clicks_that_arrive_together_amend_once_and_none_shows_an_error(trial):
    manager = Person.of(trial, "manager")
    checked = answer(manager, trial, "entry", {"target_size": 60})
    with ThreadPoolExecutor(4) as pool:
        clicks = [pool.submit(confirm, manager, checked, reason="Made up", password=PASSWORD) for _ in range(4)]
    assert {(click.result().status_code, click.result().url.path) for click in clicks} == {
        (200, f"/trials/{trial.id}/design")
    }
    assert trial.admin.read()["design_version"] == 2
