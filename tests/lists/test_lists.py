from contextlib import closing
from http.client import HTTPConnection

import pytest

from tests.support.servers import fault, ok, problem
from tests.support.trials import LIST, Trial, arms, design, subject, verified
from tests.support.workbooks import workbook
from trialdraw.files.writing import csv_text


def listed(server, **changes):
    return Trial(server, design=design(method=LIST, **changes))


def test_rows_are_used_in_file_order_and_their_numbers_are_text(server):
    trial = listed(server)
    assert ok(trial.upload("code,arm\n9,B\n2,A\nX,A\n10,B\n"), 201)["rows"] == 4
    assert [answer["code"] for answer in trial.activate().enrol(4)] == ["9", "2", "X", "10"]
    assert trial.arms() == "BAAB"
    assert trial.verification() == verified(4)


def test_a_used_up_stratum_is_a_conflict_until_more_rows_come(server):
    trial = listed(server, strata=["site"])
    ok(trial.upload("arm,site\nA,01\nB,02\nB,01\n"), 201)
    trial.activate().enrol(2)
    assert "no place left" in problem(trial.edc.post("/subjects", subject(3)), 409)["detail"]
    assert trial.statistician.items("/unblinded/lists") == [
        {"levels": {"site": "01"}, "rows": 2, "left": 1},
        {"levels": {"site": "02"}, "rows": 1, "left": 0},
    ]
    ok(trial.upload("site,arm\n02,A\n01,A\n"), 201)
    trial.enrol(2, first=3)
    assert trial.arms() == "BAAB"
    assert trial.verification() == verified(4)


def test_a_closed_arms_rows_are_passed_over(server):
    trial = listed(server, arms=[*arms(1, 1), {"code": "C", "open": False}])
    ok(trial.upload("arm\nC\nB\nC\nC\nA\n"), 201)
    trial.activate().enrol(2)
    assert trial.arms() == "BA"
    assert trial.verification() == verified(2)


def test_redcaps_headings_work(server):
    trial = listed(server, strata=["site", "age"])
    heading = "redcap_randomization_number,redcap_randomization_group,age,redcap_data_access_group\n"
    rows = [f",B,{band},{site}\n" for band in ("<50", "50 to <65", ">=65") for site in ("01", "02")]
    assert ok(trial.upload(heading + "".join(rows)), 201) == {"rows": 6, "warnings": []}
    trial.activate().enrol(2)
    assert trial.arms() == "BB"


def test_a_level_with_a_decimal_comma_is_the_same_level(server):
    trial = listed(server, factors=[{"name": "dose", "levels": [0.5, 1.5]}], strata=["dose"])
    assert ok(trial.upload("arm;dose\nA;0,5\nB;1,5\n"), 201) == {"rows": 2, "warnings": []}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("arm,sex\nA,F\nB,X\n", {"field": "sex", "line": 3, "value": "X", "allowed": ["F", "M"]}),
        ("arm,sex\nA,F\nZ,M\n", {"field": "arm", "line": 3, "allowed": ["A", "B"]}),
        ("arm,sex\nA,F\n,M\n", {"field": "arm", "line": 3}),
        ("arm,sex,code\nA,F,r1\nB,M,R1\n", {"field": "code", "line": 3}),
        ("arm,sex,code\nA,F,1\nB,M,\n", {"field": "code", "line": 3}),
        ("arm\nA\n", {"field": "sex", "line": 1}),
        ("arm,sex,site\nA,F,01\n", {"field": "site"}),
        ("redcap_randomization_group,sex,smoker\nA,F,1\n", {"field": "smoker", "allowed": ["sex"]}),
        ("block,arm,sex\n1,A,F\n1,,F\n1,B,M\n", {"field": "arm", "line": 3}),
        ("arm,sex\n", {"field": "file"}),
    ],
)
def test_a_file_with_a_fault_is_refused_whole(server, content, expected):
    trial = listed(server, strata=["sex"])
    assert expected.items() <= fault(trial.upload(content)).items()
    assert "no list yet" in problem(trial.admin.post("/activate"), 409)["detail"]


def test_a_level_with_no_rows_is_reported_before_activation(server):
    trial = listed(server, strata=["sex"])
    assert ok(trial.upload("arm,sex\nA,F\n"), 201)["warnings"] == ["The list has no rows for: sex M."]
    assert "sex M" in problem(trial.admin.post("/activate"), 409)["detail"]


def test_rows_that_no_subject_can_take_do_not_count(server):
    trial = listed(server, arms=[*arms(1, 1), {"code": "C", "open": False}], strata=["sex"], target_size=9)
    warnings = ok(trial.upload("arm,sex\nA,F\nC,M\n"), 201)["warnings"]
    assert warnings == ["The list has no rows for: sex M.", "The list has rows for only 1 of 9 subjects."]
    problem(trial.admin.post("/activate"), 409)


def test_a_file_that_is_sent_twice_is_not_taken_twice_unless_it_could_be_chance(server):
    trial, long, short = listed(server), "arm\n" + "A\nB\n" * 10, "arm\nA\nB\n"
    assert [ok(trial.upload(content), 201)["warnings"] for content in (long, short)] == [[], []]
    problem(trial.upload(long.lower()), 409)
    assert "uploaded before" in ok(trial.upload(short), 201)["warnings"][0]
    assert trial.statistician.items("/unblinded/lists")[0]["rows"] == 24


@pytest.mark.parametrize(("content", "line"), [("arm,code\nA,3\nB,2\nB,1\n", 3), ("arm\nA\n", 2)])
def test_a_top_ups_codes_must_fit_those_before(server, content, line):
    trial = listed(server)
    ok(trial.upload("arm,code\nA,1\nB,2\n"), 201)
    assert fault(trial.upload(content))["line"] == line


def test_a_dry_run_stores_nothing(server):
    trial = listed(server)
    assert ok(trial.upload("arm\nA\nB\n", dry_run=True))["rows"] == 2
    problem(trial.admin.post("/activate"), 409)


def test_a_drafts_list_must_be_discarded_before_its_arms_change(server):
    trial = listed(server)
    ok(trial.upload("arm\nA\n"), 201)
    change = {"design": design(method=LIST, arms=arms(1, 1, 1))}
    problem(trial.admin.patch("", change), 409)
    ok(trial.statistician.delete("/unblinded/lists"), 204)
    ok(trial.admin.patch("", change))
    ok(trial.upload("arm\nC\n"), 201)
    trial.activate().enrol(1)
    problem(trial.statistician.delete("/unblinded/lists"), 409)
    assert (trial.arms(), trial.verification()) == ("C", verified(1))


def test_no_export_holds_an_unused_row(server):
    trial = listed(server)
    ok(trial.upload("arm,code\nA,first-row\nB,second-row\n"), 201)
    trial.activate().enrol(1)
    export = trial.statistician.get("/unblinded/export").text
    assert "first-row" in export
    assert "second-row" not in export


def test_another_method_takes_no_list(trial):
    problem(trial.upload("arm\nA\n"), 409)


def test_blockrands_layout_is_read_by_naming_its_columns_as_text_or_as_a_workbook(server):
    rows = [["", "id", "stratum", "block.size", "treatment"], ["1", "9", "F", 2, "B"], ["2", "2", "M", 2, "A"]]
    named = ["arm=treatment", "code=id"]
    assert fault(listed(server).upload(csv_text(rows), column=named))["field"] == "stratum"
    for content in csv_text(rows), workbook(*rows):
        trial = listed(server, strata=["sex"])
        assert ok(trial.upload(content, column=[*named, "sex=stratum"]), 201)["rows"] == 2
        assert [answer["code"] for answer in trial.activate().enrol(2)] == ["9", "2"]
        assert trial.arms() == "BA"


def test_a_file_that_says_it_is_too_large_is_refused_before_it_is_sent(server):
    trial = listed(server)
    token = ok(trial.admin.post("/tokens", {"name": "Made up", "role": "statistician"}), 201)["token"]
    with closing(HTTPConnection(server.url.removeprefix("http://"), timeout=30)) as connection:
        headers = {"Authorization": f"Bearer {token}", "Content-Length": "20000001"}
        connection.request("POST", f"/api/v1/trials/{trial.id}/unblinded/lists", headers=headers)
        answer = connection.getresponse()
        assert (answer.status, b"20,000,000 bytes" in answer.read()) == (413, True)
