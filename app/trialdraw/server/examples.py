"""The OpenAPI document's examples for running a trial. They are made up, and a test sends them in this order."""

from typing import Any

_DESIGN = {
    "arms": [{"code": "A", "name": "Placebo"}, {"code": "B", "name": "Active"}],
    "factors": [{"name": "sex", "levels": ["F", "M"]}, {"name": "age", "type": "number", "cutpoints": [50, 65]}],
    "eligibility": [{"name": "consented", "question": "Has the subject given consent?"}],
    "method": {"name": "minimization", "weights": {"site": 1}},
    "outcomes": [{"name": "relapse", "type": "binary", "better": "lower"}],
    "target_size": 400,
}
_SUBJECT = {"subject_id": "01-001", "site": "01", "factors": {"sex": "F", "age": 67}}
_RANDOMIZED = _SUBJECT | {
    "code": "HKT-4821",
    "randomized_at": "2030-03-01T09:30:00.000000Z",
    "receipt": "0123456789abcdef" * 4,
    "mode": "test",
}

REQUESTS: dict[str, Any] = {
    "register_trial": {
        "id": "calm-2",
        "title": "CALM-2 (made up)",
        "blinding": "double",
        "mode": "test",
        "sites": [{"code": "01", "name": "Leeds", "timezone": "Europe/London"}],
        "design": _DESIGN,
    },
    "edit_draft": {"title": "CALM-2, second draft (made up)"},
    "add_site": {"code": "02", "name": "Auckland", "timezone": "Pacific/Auckland"},
    "issue_token": {"name": "Our EDC", "role": "edc"},
    "invite_person": {"name": "Research nurse", "email": "nurse@example.invalid", "role": "site", "sites": ["01"]},
    "enrol_subject": _SUBJECT | {"eligibility": {"consented": True}},
    "record_outcome": {"value": 1},
    "take_back_outcome": {"reason": "Entered for the wrong subject"},
    "correct_factors": {"factors": {"age": 57}, "reason": "The year of birth was misread"},
    "unblind_subject": {"reason": "Needed to choose an antidote"},
    "withdraw_subject": {"reason": "Moved abroad"},
    "mark_in_error": {"reason": "Found not to have been eligible"},
    "amend_design": {
        "design": _DESIGN | {"method": {"name": "minimization"}, "target_size": 500},
        "reason": "More power",
    },
    "pause_trial": {"reason": "Waiting for supplies"},
}
ANSWERS: dict[str, Any] = {"enrol_subject": _RANDOMIZED, "get_subject": _RANDOMIZED}
CONNECTIONS: dict[str, Any] = {
    "webhook": {
        "name": "Data warehouse",
        "webhook": {"url": "https://example.invalid/events", "events": ["subject.randomized"]},
    },
    "redcap": {
        "name": "REDCap",
        "redcap_token": "0123456789ABCDEF" * 2,
        "redcap": {
            "url": "https://redcap.example.invalid/api/",
            "ready_field": "rand_ready",
            "result_field": "rand_code",
            "factors": {"sex": {"field": "sex", "values": {"1": "M", "2": "F"}}, "age": {"field": "age"}},
            "eligibility": {"consented": {"field": "consent"}},
            "sites": {"leeds": "01"},
        },
    },
    "openclinica": {
        "name": "OpenClinica",
        "openclinica": {
            "factors": {
                "sex": {"field": "question1", "values": {"Male": "M", "Female": "F"}},
                "age": {"field": "question2"},
            },
            "eligibility": {"consented": {"field": "question3"}},
            "sites": {"S_LEEDS": "01"},
        },
    },
}
_JSON = "application/json"


def add_examples(document: dict[str, Any]) -> None:
    operations = {one["operationId"]: one for path in document["paths"].values() for one in path.values()}
    for name, example in REQUESTS.items():
        operations[name]["requestBody"]["content"][_JSON]["example"] = example
    for name, example in ANSWERS.items():
        for status, answer in operations[name]["responses"].items():
            if status.startswith("2"):
                answer["content"][_JSON]["example"] = example
    for name in "add_connection", "change_connection":
        examples = {system: {"value": example} for system, example in CONNECTIONS.items()}
        operations[name]["requestBody"]["content"][_JSON]["examples"] = examples
