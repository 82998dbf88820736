"""Twin trials live the same eventful life. Blinded people must get the same pages and mail, and read the same log."""

import html
import io
import logging
import re
from datetime import datetime

import openpyxl
import psycopg
import pytest

from tests.support.kits import KitTrial, kit_file
from tests.support.mail import Mailbox
from tests.support.people import Person
from tests.support.servers import Server, ok, wait_for
from tests.support.trials import BLOCKS, NAMED_ARMS, OPAQUE, design, subject
from trialdraw.logs import Discreet

CODES = [arm["code"] for arm in NAMED_ARMS]
REASON = {"reason": "Made up"}
# Kit numbers, addresses, times, and what is made for each invitation or mail.
ALSO_OPAQUE = re.compile(r"K\d{4}|\w{8}@test\.invalid|\d\d:\d\d(:\d\d,\d+)?|\b\d+ [A-Z]\w+ 2\d{3}|/invitations/\S+")
BREAK_THE_TENTH = """
    CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN RAISE check_violation USING MESSAGE = NEW.arm; END';
    CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON allocations INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.sequence = 10) EXECUTE FUNCTION fail()
"""


@pytest.fixture(scope="module")
def alone(new_database):
    """A server whose log and mail are these trials' only."""
    database = new_database()
    with Mailbox() as mailbox, Server.on(database, "--jobs=1", **mailbox.settings) as server:
        server.ready().mailbox = mailbox
        with psycopg.connect(database, autocommit=True) as server.owner:
            server.owner.execute(BREAK_THE_TENTH)
            yield server


def text_of(answer):
    """A workbook is compressed, so its cells are taken out."""
    if "spreadsheetml" not in answer.headers.get("content-type", ""):
        return answer.text
    cells = (
        cell for sheet in openpyxl.load_workbook(io.BytesIO(answer.content)) for row in sheet.values for cell in row
    )
    return " ".join("*" if isinstance(cell, datetime) else str(cell) for cell in cells)


def every_page(person, trial):
    """All that links lead to, within the trial."""
    pages, waiting = {}, [f"/trials/{trial.id}"]
    while waiting:
        if (path := waiting.pop(0)) not in pages:
            answer = person.open(path)
            pages[path] = f"{path} {answer.status_code} {text_of(answer)}"
            waiting += map(html.unescape, re.findall(f'href="(/trials/{trial.id}[^"#]*)', answer.text))
    return list(pages.values())


def live(server, seed):
    """Returns the arms, and what was observed."""
    logged = len(server.output)
    planned = design(arms=NAMED_ARMS, method=BLOCKS, kits=True, target_size=9)
    trial = KitTrial(server, kit_file(12, arms=CODES), mode="test", seed=f"{seed:064}", design=planned)
    people = [Person.of(trial, role) for role in ("manager", "investigator", "monitor")]
    answers = [ok(trial.site.post("/subjects", subject(number)), 201) for number in range(2, 20, 2)]
    ok(trial.replace(answers[0]), 201)
    ok(trial.investigator.post("/subjects/S4/unblinding", REASON), 201)
    ok(trial.manager.post("/subjects/S4/corrections", REASON | {"factors": {"sex": "M"}}), 201)
    ok(trial.manager.post("/subjects/S6/errors", REASON), 201)
    ok(trial.site.post("/subjects/S8/withdrawal", REASON), 201)
    ok(trial.amend(target_size=20), 201)
    failure = trial.site.post("/subjects", subject(20))
    assert failure.status_code == 500
    arms = [allocation["arm"] for allocation in trial.allocations()]

    unsent = "SELECT count(*) FROM procrastinate_jobs WHERE status IN ('todo', 'doing')"
    wait_for(lambda: server.owner.execute(unsent).fetchone() == (0,) and "CheckViolation" in server.output[logged:])
    mail = [f"{one['Subject']} {one.get_content()}" for person in people for one in server.mailbox.to(person.email)]
    pages = [page for person in people for page in every_page(person, trial)]
    seen = {"pages": pages, "mail": mail, "log": [failure.text, server.output[logged:]]}
    return arms, {what: [ALSO_OPAQUE.sub("*", OPAQUE.sub("*", text)) for text in seen[what]] for what in seen}


def test_twins_have_the_same_pages_mail_and_log(alone):
    (arms, seen), (twin_arms, twin_seen) = live(alone, 1), live(alone, 2)
    assert sorted(arms) != sorted(twin_arms)
    assert len(seen["pages"]) > 50
    assert len(seen["mail"]) > 12
    for page, twin_page in zip(seen["pages"], twin_seen["pages"], strict=True):
        assert page == twin_page
    assert sorted(seen["mail"]) == sorted(twin_seen["mail"])
    assert seen["log"] == twin_seen["log"]
    assert not re.search("|".join(word for arm in NAMED_ARMS for word in arm.values()), str(seen["mail"] + seen["log"]))


def test_an_exception_that_a_library_logs_as_words_is_only_named():
    record = logging.makeLogRecord({"msg": "error ignored in %s: %s", "args": ("pipeline", ValueError("verum"))})
    assert Discreet().format(record) == "error ignored in pipeline: ValueError"
