from collections import Counter

import pytest

from tests.support.kits import KitTrial
from tests.support.servers import fault, ok, problem
from tests.support.trials import (
    BLOCKS,
    LIST,
    OPAQUE,
    RELAPSE,
    Trial,
    arms,
    design,
    every_method,
    subject,
    tamper,
    verified,
)
from tests.support.workbooks import workbook
from trialdraw.files.writing import csv_text


def rows(history, **columns):
    """Subject S1 has the first arm, and so on. Each of `columns` has a cell for each subject."""
    table = [["subject_id", "site", "arm", "randomized_at", "sex", "age", *columns]]
    for number, (arm, *more) in enumerate(zip(history, *columns.values(), strict=True), 1):
        one = subject(number)
        table.append([one["subject_id"], one["site"], arm, f"2020-03-{number:02}", *one["factors"].values(), *more])
    return table


def send(trial, table, **params):
    return trial.statistician.post("/unblinded/history", content=csv_text(table), params=params)


def started(server, **changes):
    return Trial.start(server, design=design(**changes))


def test_a_trial_moves_here_in_the_middle_of_a_block(server):
    trial = started(server, method=BLOCKS | {"block_sizes": [4]})
    table = rows("ABBA" + "AA", code=["r1", "r2", "", "", "", ""])
    assert ok(send(trial, table, dry_run=True)) == {"rows": 6, "warnings": []}
    assert trial.allocations() == []
    ok(trial.statistician.post("/unblinded/history?source=Made+up", content=workbook(*table)), 201)
    assert "once" in problem(send(trial, table), 409)["detail"]

    again = ok(trial.edc.post("/subjects", subject(1)))
    assert (again["imported"], again["code"], "arm" in again) == (True, "r1", False)
    assert again["randomized_at"] == "2020-02-29T11:00:00.000000Z"  # The first of March, in Auckland.
    trial.enrol(6, first=7)
    allocations = trial.allocations()
    assert trial.arms()[:8] == "ABBAAABB"
    assert Counter(trial.arms()) == {"A": 6, "B": 6}
    assert [(one["sequence"], one["imported"], one["probabilities"]) for one in allocations[5:7]] == [
        (6, True, {}),
        (7, False, {"A": 0, "B": 1}),
    ]
    assert [one["imported"] for one in trial.monitor.items("/blinded/subjects")] == [True] * 6 + [False] * 6
    assert trial.verification() == verified(12)


def test_hidden_sizes_are_inferred_in_each_stratum_and_given_sizes_are_kept(server):
    trial = started(server, method=BLOCKS, strata=["site"])
    ok(send(trial, rows("AB" * 3)), 201)  # AAA at one site and BBB at the other: only blocks of 6 can do that.
    trial.enrol(6, first=7)
    assert trial.arms() == "ABABAB" + "BABABA"

    trial = started(server, method=BLOCKS)
    assert fault(send(trial, rows("ABA", block_size=[4, 4, 6])))["line"] == 4
    assert "multiple of 2" in fault(send(trial, rows("A", block_size=[3])))["message"]
    ok(send(trial, rows("ABBAA", block_size=[2, 2, 8, 8, 8])), 201)
    trial.enrol(1, first=6)
    assert trial.allocations()[-1]["probabilities"] == pytest.approx({"A": 2 / 5, "B": 3 / 5})
    assert trial.verification() == verified(6)


def test_a_history_out_of_balance_gets_a_warning_and_is_made_up_for(server):
    trial = started(server, method=BLOCKS | {"block_sizes": [2]}, arms=[*arms(1, 1), {"code": "C", "open": False}])
    assert "does not fall into blocks" in ok(send(trial, rows("ACAA")), 201)["warnings"][0]
    trial.enrol(3, first=5)
    assert (trial.arms(), trial.verification()) == ("ACAABBB", verified(7))


def outcome_designs():
    def following(name, **parameters):
        return design(arms=arms(1, 1, 1), outcomes=[RELAPSE], method={"name": name, **parameters})

    return {
        "thompson": following("thompson", burn_in=12),
        "play_the_winner": following("play_the_winner"),
        "boin": following("boin", target=0.3),
    }


@pytest.mark.parametrize("name", [*every_method(), *outcome_designs()])
def test_every_method_carries_on_as_if_it_had_made_the_history(server, name):
    wanted = (every_method() | outcome_designs())[name]
    history = {"adaptive_coin": "AABAABAA", "boin": "AAABBBCC", "permuted_blocks": "AAAABBCA"}.get(name, "AABCABCA")
    wanted["method"] |= {"block_sizes": [8]} if name == "permuted_blocks" else {}
    trial = Trial.start(server, blinding="open", design=wanted)
    ok(send(trial, rows(history)), 201)
    known = [{"site": one["site"], "factors": one["factors"], "arm": one["arm"]} for one in trial.allocations()]
    if wanted.get("outcomes"):
        values = [0, 0, 0, 0, 0, 0, 1]
        content = csv_text([["subject_id", "relapse"], *([f"S{n}", value] for n, value in enumerate(values, 1))])
        ok(trial.edc.post("/imports/outcomes", content=content), 201)
        known[:7] = [one | {"outcome": {"value": value}} for one, value in zip(known, values, strict=False)]
    newcomer = {key: subject(9)[key] for key in ("site", "factors")}
    asked = ok(server.caller().post("/methods/probabilities", {"design": wanted, "history": known, "next": newcomer}))
    trial.enrol(1, first=9)
    assert trial.allocations()[-1]["probabilities"] == pytest.approx(asked["probabilities"])
    ok(trial.manager.post("/subjects/S2/errors", {"reason": "Made up"}), 201)
    assert trial.verification() == verified(9)


def test_a_mixed_cohort_is_filled_from_the_doses_that_were_reached(server):
    trial = started(server, arms=arms(1, 1, 1, 1), outcomes=[RELAPSE], method={"name": "hybrid", "cohort_size": 3})
    ok(send(trial, rows("AC")), 201)
    trial.enrol(1, first=3)
    assert trial.allocations()[-1]["probabilities"] == pytest.approx({"A": 1 / 3, "B": 1 / 3, "C": 1 / 3, "D": 0})
    assert "waiting" in problem(trial.edc.post("/subjects", subject(4)), 409)["detail"]
    assert trial.verification() == verified(3)


def test_a_history_uses_up_its_lists_rows_unless_the_list_has_only_the_rest(server):
    def with_list():
        trial = Trial(server, design=design(method=LIST))
        ok(trial.upload("arm,code\nA,9\nB,2\nB,X\nA,10\n"), 201)
        return trial.activate()

    trial = with_list()
    assert fault(send(trial, rows("AA")))["line"] == 3
    assert fault(send(trial, rows("AB", code=["9", "X"])))["field"] == "code"
    other = trial.grant("statistician").post("/unblinded/history?dry_run=true", content=csv_text(rows("A")))
    assert "whoever uploaded" in problem(other, 403)["detail"]
    ok(send(trial, rows("AB")), 201)
    trial.enrol(1, first=3)
    assert [one["code"] for one in trial.allocations()] == ["9", "2", "X"]
    assert trial.verification() == verified(3)

    trial = with_list()
    assert "later subject" in fault(send(trial, rows("B", code=["x"]), list_is_unused=True))["message"]
    ok(send(trial, rows("BB"), list_is_unused=True), 201)
    assert trial.enrol(1, first=3)[0]["code"] == "9"
    assert trial.verification() == verified(3)


def test_the_kits_that_were_given_leave_the_stock(server):
    trial = KitTrial(server, "kit,arm,site\nK1,A,01\nK2,B,01\n")
    assert fault(send(trial, rows("AA", kit=["", "K2"])))["line"] == 3
    assert "1 of them have no kit" in ok(send(trial, rows("AA", kit=["", "k1"])), 201)["warnings"][0]
    assert {kit: one["subject_id"] for kit, one in trial.kits().items()} == {"K1": "S2", "K2": None}
    assert trial.verification() == verified(2)


def test_every_fault_is_named_by_its_line_and_nothing_is_stored(trial):
    table = rows("ABABAB")
    table[2][0], table[3][2], table[4][3], table[5][3], table[6][5] = " s1", "Z", "01/02/2020", "2990-01-01", "1,234"
    errors = problem(send(trial, table), 422)["errors"]
    expected = ["subject_id", "arm", "randomized_at", "randomized_at", "age"]
    assert [(error["line"], error["field"]) for error in errors] == list(enumerate(expected, 3))
    assert trial.allocations() == []

    assert "not in the order" in ok(send(trial, table[:2] + table[4:5], dates="day_first"), 201)["warnings"][0]
    assert [one["subject_id"] for one in trial.allocations()] == ["S4", "S1"]


def test_no_history_is_taken_by_a_draft_or_after_a_draw(server):
    trial = Trial(server)
    problem(send(trial, rows("A")), 409)
    trial.activate().enrol(1, first=9)
    problem(send(trial, rows("A")), 409)


def test_blinded_roles_see_the_same_whatever_the_arms_were(server):
    seen = []
    for history in "AAB", "BBB":
        trial = started(server, method=BLOCKS)
        ok(send(trial, rows(history)), 201)
        seen.append([OPAQUE.sub("", trial.monitor.get(f"/blinded/{view}").text) for view in ("audit", "subjects")])
    assert seen[0] == seen[1]


def test_verification_notices_a_lost_mark(trial, owner):
    ok(send(trial, rows("AB")), 201)
    tamper(owner, trial, ["UPDATE subjects SET imported = false WHERE trial_id = %(trial)s AND key = 's2'"])
    assert "another imported for S2" in trial.verification()["problems"][0]
