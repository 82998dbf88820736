"""Whoever owns the database can lift its triggers. Verification must then find what they did."""

import psycopg
import pytest

from tests.support.servers import ok
from tests.support.trials import LIST, Trial, design, tamper, verified

OURS = "trial_id = %(trial)s"
EVENT = f"{OURS} AND position = (SELECT position FROM subjects WHERE {OURS} AND key = 's2')"
LAST_EVENT = f"{OURS} AND position = (SELECT events FROM trials WHERE id = %(trial)s)"


def swap(table, column, one, other):
    moves = [(one, -1), (other, one), (-1, other)]
    return [f"UPDATE {table} SET {column} = {new} WHERE {OURS} AND {column} = {old}" for old, new in moves]


OF_THE_TRAIL = {
    "changed actor": [f"UPDATE audit_events SET actor_name = 'Nobody' WHERE {EVENT}"],
    "changed time": [f"UPDATE audit_events SET at = at + interval '1 microsecond' WHERE {EVENT}"],
    "changed details": [f"UPDATE audit_events SET details = '[]' WHERE {EVENT}"],
    "changed kind": [f"UPDATE audit_events SET kind = 'unheard.of' WHERE {EVENT}"],
    "removed event": [f"DELETE FROM audit_events WHERE {EVENT}"],
    "removed first event": [f"DELETE FROM audit_events WHERE {OURS} AND position = 1"],
    "removed last event": [f"DELETE FROM audit_events WHERE {LAST_EVENT}"],
    "reordered events": swap("audit_events", "position", 5, 6) + swap("closed_events", "position", 5, 6),
}
OF_THE_REST = {
    "changed arm": [f"UPDATE allocations SET arm = translate(arm, 'AB', 'BA') WHERE {OURS} AND sequence = 2"],
    "changed weights": [f"""UPDATE allocations SET weights = '{{"A": [1], "B": [1]}}' WHERE {OURS}"""],
    "removed allocation": [f"DELETE FROM allocations WHERE {OURS} AND sequence = 2"],
    "removed last allocation": [f"DELETE FROM allocations WHERE {OURS} AND sequence = 4"],
    "reordered allocations": swap("allocations", "sequence", 2, 3),
    "added allocation": ["INSERT INTO allocations VALUES (%(trial)s, 5, 'x', 'A', 0, '{}', '{}')"],
    "changed factors": [f"""UPDATE subjects SET factors = '{{"sex": "F", "age": 1}}' WHERE {EVENT}"""],
    "changed site": [f"UPDATE subjects SET site = '02' WHERE {EVENT}"],
    "removed subject": [f"DELETE FROM subjects WHERE {EVENT}"],
    "changed closed part": [
        f"UPDATE closed_events SET closed = jsonb_set(closed::jsonb, '{{salt}}', '1') WHERE {EVENT}"
    ],
    "removed closed part": [f"DELETE FROM closed_events WHERE {EVENT}"],
    "changed state": [f"UPDATE method_state SET entry[1] = entry[1] + 1 WHERE {OURS}"],
    "changed parameters": [f"""UPDATE designs SET parameters = '{{"p": 0.9}}' WHERE {OURS}"""],
    "changed blinding": ["UPDATE trials SET blinding = 'open' WHERE id = %(trial)s"],
    "changed mode": ["UPDATE trials SET mode = 'test' WHERE id = %(trial)s"],
    "changed status": ["UPDATE trials SET status = 'closed' WHERE id = %(trial)s"],
    "changed seed": ["UPDATE trials SET sealed_seed = sealed_seed || '0' WHERE id = %(trial)s"],
}


@pytest.mark.parametrize("kind", OF_THE_TRAIL | OF_THE_REST)
def test_tampering_fails_verification(trial, owner, kind):
    monitor = trial.monitor
    trial.enrol(4)
    assert trial.verification() == verified(4)
    tamper(owner, trial, (OF_THE_TRAIL | OF_THE_REST)[kind])
    assert monitor.read("/blinded/audit/verification")["ok"] == (kind not in OF_THE_TRAIL)
    result = trial.verification()
    assert not result["ok"]
    assert result["problems"]


def test_only_a_receipt_exposes_a_trail_that_was_cut_back_whole(server, owner):
    trial = Trial.start(server, design=design(method={"name": "complete"}))
    statistician, monitor = trial.statistician, trial.monitor
    kept, lost = (answer["receipt"] for answer in trial.enrol(2))
    cut = [f"DELETE FROM {table} WHERE {LAST_EVENT}" for table in ("subjects", "closed_events", "audit_events")]
    cut.append(f"DELETE FROM allocations WHERE {OURS} AND sequence = 2")
    cut.append(f"UPDATE trials SET enrolled = 1, events = events - 1, head = '{kept}' WHERE id = %(trial)s")
    tamper(owner, trial, cut)
    for caller, path in (statistician, "/unblinded/verification"), (monitor, "/blinded/audit/verification"):
        assert caller.read(path, receipt=kept)["ok"]
        [complaint] = caller.read(path, receipt=[kept, lost])["problems"]
        assert lost in complaint


def test_a_list_row_that_was_changed_before_its_use_fails_verification(server, owner):
    trial = Trial(server, design=design(method=LIST))
    ok(trial.upload("arm\nA\nB\nA\n"), 201)
    tamper(owner, trial.activate(), [f"UPDATE list_rows SET arm = 'A' WHERE {OURS} AND position = 1"])
    trial.enrol(2)
    [complaint] = trial.verification()["problems"]
    assert "not the next one of the list" in complaint


@pytest.mark.parametrize("table", ["subjects", "allocations", "audit_events", "closed_events", "designs"])
@pytest.mark.parametrize("change", ["UPDATE {} SET trial_id = trial_id", "DELETE FROM {}", "TRUNCATE {} CASCADE"])
def test_the_database_refuses_to_change_the_record(trial, owner, table, change):
    trial.enrol(1)
    with pytest.raises(psycopg.errors.RestrictViolation, match="is refused"), owner.transaction(force_rollback=True):
        owner.execute(change.format(table))
