"""Workbooks are written by XlsxWriter and read here by openpyxl. ODM is written by hand, and read here by odmlib."""

import csv
import io
from collections import defaultdict
from datetime import UTC, datetime

import openpyxl
import pytest
from odmlib.loader import ODMLoader
from odmlib.odm_loader import XMLODMLoader
from odmlib.odm_parser import ODMSchemaValidator

from tests.support.kits import KitTrial, kit_file
from tests.support.servers import ok
from tests.support.trials import AGE, DEATH, NAMED_ARMS, OPAQUE, RELAPSE, SCORE, SEX, Trial, design, subject
from trialdraw.files import writing

FORMATS = ["csv", "dictionary", "changes", "xlsx", "odm"]
AWKWARD = ["=1+1", "+1", "-1", "@a", "007", '<r>"&ü</r>']
REASON = '=Seen <again> & "checked"'
CODES = [arm["code"] for arm in NAMED_ARMS]


def lived(trial):
    """Six subjects, of whom the first, third and fifth are at site 01."""
    for number, subject_id in enumerate(AWKWARD, 2):
        ok(trial.edc.post("/subjects", subject(number, subject_id=subject_id)), 201)
    outcomes = "subject_id,score,relapse,time:death,event:death\n007,-0.0000125,1,30,0\n+1,2,,,\n"
    ok(trial.edc.post("/imports/outcomes", content=outcomes), 201)
    ok(trial.site.put("/subjects/007/outcomes/relapse", {"value": 0, "reason": REASON}))
    ok(trial.edc.post("/subjects/+1/outcomes/score/retraction", {"reason": "Wrong subject"}), 201)
    ok(trial.manager.post("/subjects/007/corrections", {"factors": {"age": 64.5}, "reason": "Mistyped"}), 201)
    ok(trial.manager.post("/subjects/-1/withdrawal", {"reason": "Moved"}), 201)
    return trial


def wanted(**changes):
    return design(arms=NAMED_ARMS, outcomes=[RELAPSE, SCORE, DEATH], **changes)


@pytest.fixture(scope="module")
def trial(server):
    trial = lived(Trial.start(server, design=wanted()))
    ok(trial.amend(factors=[SEX | {"levels": ["F", "X"]}, AGE]), 201)
    return trial


def get(caller, side, format):  # noqa: A002
    response = caller.get(f"/{side}/data", params={"format": format})
    assert response.status_code == 200
    return response.content


def table(content):
    """As a program reads it, which takes off the mark that keeps a spreadsheet from running a cell."""
    rows = csv.DictReader(io.StringIO(content.decode()))
    return [{name: cell.removeprefix("'") for name, cell in row.items()} for row in rows]


def sheets(content):
    book = openpyxl.load_workbook(io.BytesIO(content))
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    found = {sheet.title: list(sheet.values) for sheet in book}
    return {name: [dict(zip(rows[0], row, strict=True)) for row in rows[1:]] for name, rows in found.items()}


def odm(content, folder):
    (path := folder / "export.xml").write_bytes(content)
    ODMSchemaValidator(standard="odm", version="1.3.2").validate_file(str(path))
    loader = ODMLoader(XMLODMLoader())
    loader.open_odm_document(str(path))
    return loader.root()


def items_of(document):
    return [
        (entry, item)
        for entry in document.ClinicalData[0].SubjectData
        for form in entry.StudyEventData[0].FormData
        for item in form.ItemGroupData[0].ItemData
    ]


def test_a_workbook_keeps_text_as_text_and_numbers_as_numbers(trial):
    book, listed = sheets(get(trial.statistician, "unblinded", "xlsx")), trial.allocations()
    assert [(row["subject_id"], row["site"], row["arm"]) for row in book["Subjects"]] == [
        (subject_id, one["site"], one["arm"]) for subject_id, one in zip(AWKWARD, listed, strict=True)
    ]
    row = book["Subjects"][4]
    names = ["outcome:score", "outcome:relapse", "event:death", "age", "corrected:age", "mark:imported"]
    assert [row[name] for name in names] == [-0.0000125, 0, False, 72, 64.5, False]
    off_by = row["randomized_at"].replace(tzinfo=UTC) - datetime.fromisoformat(listed[4]["randomized_at"])
    assert abs(off_by.total_seconds()) < 0.01
    assert {entry["column"] for entry in book["Dictionary"]} == set(row)
    assert [
        (change["column"], change["before"], change["after"], change["recorded_by"], change["reason"])
        for change in book["Changes"]
        if change["subject_id"] == "007" and change["reason"]
    ] == [("outcome:relapse", 1, 0, "Test site", REASON), ("corrected:age", 72, 64.5, "Test manager", "Mistyped")]


def test_csv_guards_text_but_not_numbers_and_its_dictionary_has_every_code(trial):
    content = get(trial.statistician, "unblinded", "csv")
    rows = list(csv.DictReader(io.StringIO(content.decode())))
    assert [row["subject_id"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@a", *AWKWARD[4:]]
    assert float(rows[4]["outcome:score"]) == -0.0000125
    codes = defaultdict(dict)
    for entry in table(get(trial.statistician, "unblinded", "dictionary")):
        codes[entry["column"]][entry["value"]] = entry["value_meaning"]
    assert list(codes) == list(rows[0])
    assert (codes["arm"], list(codes["sex"])) == ({"sham": "Saline", "verum": "Madeupzumab"}, ["F", "M", "X"])


@pytest.mark.parametrize(("role", "side"), [("statistician", "unblinded"), ("site", "blinded")])
def test_odm_is_valid_and_its_transactions_lead_to_the_csv(trial, tmp_path, role, side):
    caller = getattr(trial, role)
    document = odm(get(caller, side, "odm"), tmp_path)
    standing = defaultdict(dict)
    for entry, item in items_of(document):
        standing[entry.SubjectKey][item.ItemOID.removeprefix("IT.")] = item.Value
    rows = table(get(caller, side, "csv").replace(b"-1.25e-05", b"-0.0000125"))
    assert [{name: value for name, value in own.items() if value} for own in standing.values()] == [
        {name: cell for name, cell in row.items() if cell} for row in rows
    ]
    assert len(rows) == {"statistician": 6, "site": 3}[role]

    [metadata], [admin] = document.Study[0].MetaDataVersion, document.AdminData
    assert {item.ItemOID for _, item in items_of(document)} <= {item.OID for item in metadata.ItemDef}
    assert {entry.SiteRef.LocationOID for entry, _ in items_of(document)} == {site.OID for site in admin.Location}
    names = {user.OID: user.DisplayName._content for user in admin.User}
    assert {entry.AuditRecord.UserRef.UserOID for entry, _ in items_of(document)} == set(names)
    first, change = (item for _, item in items_of(document) if item.ItemOID == "IT.outcome:relapse")
    audit, [*_, recorded] = change.AuditRecord, trial.monitor.read("/blinded/outcomes", subject_id="007")["items"]
    assert (first.Value, change.Value) == ("1", "0")
    assert (names[audit.UserRef.UserOID], audit.ReasonForChange._content) == ("Test site", REASON)
    assert (audit.DateTimeStamp._content, audit.SourceID._content) == (recorded["recorded_at"], recorded["receipt"])


def everything(caller, side):
    """As text, without what is opaque."""
    files = {name: get(caller, side, name) for name in FORMATS}
    cells = [
        "a time" if isinstance(cell, datetime) else str(cell)
        for rows in sheets(files.pop("xlsx")).values()
        for row in rows
        for cell in (*row, *row.values())
    ]
    return OPAQUE.sub("", "\n".join([*map(bytes.decode, files.values()), *cells]))


def test_twin_trials_give_blinded_roles_the_same_files(server):
    twins = [lived(Trial.start(server, mode="test", seed=digit * 64, design=wanted())) for digit in "12"]
    one, other = (everything(twin.monitor, "blinded") for twin in twins)
    assert twins[0].arms() != twins[1].arms()
    assert one == other
    assert not [word for arm in NAMED_ARMS for word in arm.values() if word in one]


def test_a_pharmacist_gets_their_sites_arms_and_kits_and_no_outcome(server, tmp_path):
    trial = KitTrial(server, kit_file(3, arms=CODES), design=wanted(kits=True))
    given = ok(trial.edc.post("/subjects", subject(2)), 201)
    ok(trial.grant("investigator", ["01"]).put("/subjects/S2/outcomes/score", {"value": 98765.4}), 201)
    new = ok(trial.replace(given), 201)
    [change] = table(get(trial.pharmacist, "unblinded/arms", "changes"))
    assert (change["column"], change["after"]) == ("replacement:kit", new["kit"])
    document = odm(get(trial.pharmacist, "unblinded/arms", "odm"), tmp_path)
    assert [item.Value for _, item in items_of(document) if item.ItemOID == "IT.arm"] == [trial.arms()]
    seen = everything(trial.pharmacist, "unblinded/arms")
    ok(trial.admin.post("/lock"))
    ok(trial.admin.post("/release"))
    seen += everything(trial.pharmacist, "release")
    assert not [word for word in ("score", "98765", "investigator", "Auckland") if word in seen]


def test_a_draft_without_sites_has_a_valid_export(server, tmp_path):
    assert items_of(odm(get(Trial(server, sites=[]).admin, "blinded", "odm"), tmp_path)) == []


def test_rows_that_a_sheet_cannot_hold_go_on_in_the_next(monkeypatch):
    monkeypatch.setattr(writing, "MOST_SHEET_ROWS", 3)
    content = b"".join(writing.workbook_bytes({"Rows": iter([["n"], [1], [2], [3]])}))
    assert sheets(content) == {"Rows": [{"n": 1}, {"n": 2}], "Rows 2": [{"n": 3}]}
