"""What OpenClinica 3's randomization client asks for."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from sqlmodel import select

from trialdraw.access.tables import hashed
from trialdraw.connectors.journal import Journal
from trialdraw.connectors.mapping import subject_from
from trialdraw.connectors.schemas import OpenClinicaSettings
from trialdraw.connectors.tables import Connection
from trialdraw.database.connections import Database
from trialdraw.design import Design
from trialdraw.enrolment.enrol import no_such_subject
from trialdraw.enrolment.schemas import Randomization
from trialdraw.problems import Conflict, Fault, Invalid, Problem, Unavailable
from trialdraw.trials.reading import blinded_design, find_trial, sites_of
from trialdraw.trials.schemas import NewSite
from trialdraw.trials.sites import add_site
from trialdraw.validation import fold, match, parse, quoted
from trialdraw.vault import Vault

Form = Mapping[str, str]


def signed_in(*, db: Database, vault: Vault, username: str, password: str) -> Journal | None:
    known = select(Connection).where(Connection.secret_hash == hashed(password), Connection.system == "openclinica")
    with db.transaction() as session:
        connection = session.exec(known).first()
    return Journal(db, vault, connection) if connection and connection.id == username else None


def look_up(journal: Journal, identifier: str) -> str:
    """An unknown subject must be an error: the client would take any 200 for a randomization."""
    if (known := journal.find(identifier)) is None:
        raise no_such_subject(identifier)
    with _watched(journal, identifier) as settings:
        return _result(settings, known)


def announce_site(journal: Journal, form: Form) -> None:
    """The client does this before every subject. Its time zone is always New York's, so that is not read."""
    oid = _required(form, "siteIdentifier")
    with _watched(journal, oid) as settings:
        code, trial_id = _site_code(settings, oid), journal.connection.trial_id
        if _has_site(journal, code):
            return
        if not settings.add_sites:
            name = quoted(form.get("name", ""))
            raise Conflict(f"OpenClinica's site {name} is not one of this trial's. Say which it is, in the settings.")
        new = parse(NewSite, {"code": code, "name": form.get("name") or None})
        try:
            add_site(db=journal.db, actor=journal.actor(), trial_id=trial_id, new=new)
        except Conflict:
            if not _has_site(journal, code):  # Or else another request has just added it.
                raise
        else:
            journal.log(oid, "Added as a site, in the time zone UTC.")


def randomise(journal: Journal, form: Form) -> str:
    """The client comes here whenever a look-up fails, for any reason. So this too gives a known subject's result.

    An OID is one subject's for good, so that holds even if their factors have been edited meanwhile.
    """
    identifier = _required(form, "identifier")
    with _watched(journal, identifier) as settings:
        if known := journal.find(identifier):
            return _result(settings, known)
        if surplus := [name for name in form if re.fullmatch(r"question\d+", name) and name not in settings.sources]:
            message = "OpenClinica sends more factors than the connection names, so their order cannot be trusted."
            raise Invalid(Fault(surplus[0], message))
        site = _site_code(settings, _required(form, "siteIdentifier"))
        request = subject_from(settings, form, subject_id=identifier, site=site)
        _check_there_is_an_answer(journal, settings)
        enrolment = journal.enrol(request, journal.actor(user=form.get("user", "")))
        if enrolment.is_new:
            journal.log(identifier, f"Randomized with the code {enrolment.answer.code}.")
        return _result(settings, enrolment.answer)


@contextmanager
def _watched(journal: Journal, about: str) -> Iterator[OpenClinicaSettings]:
    """The client shows its user no error, so the manager must see each one here."""
    try:
        if journal.connection.paused:
            raise Conflict("This connection is paused.")
        yield OpenClinicaSettings.model_validate(journal.connection.settings)
    except Problem as refusal:
        with suppress(Unavailable):
            journal.refused(about, str(refusal))
        raise
    journal.solved(about)


def _check_there_is_an_answer(journal: Journal, settings: OpenClinicaSettings) -> None:
    """The trial may have been changed since it was connected."""
    with journal.db.transaction() as session:
        trial = find_trial(session, journal.connection.trial_id)
        check_answer(settings, trial.blinding, blinded_design(session, trial))


def check_answer(settings: OpenClinicaSettings, blinding: str, design: Design) -> None:
    answers = ["code", *["arm"] * (blinding == "open"), *["kit"] * design.kits]
    match("answer", settings.answer, answers, what="something that this trial tells a site")


def _result(settings: OpenClinicaSettings, answer: Randomization) -> str:
    if result := {"code": answer.code, "arm": answer.arm, "kit": answer.kit}[settings.answer]:
        return result
    raise Conflict(f"This subject is randomized, but there is no {settings.answer} to give. Change the settings.")


def _site_code(settings: OpenClinicaSettings, oid: str) -> str:
    return next((code for name, code in settings.sites.items() if fold(name) == fold(oid)), oid)


def _has_site(journal: Journal, code: str) -> bool:
    with journal.db.transaction() as session:
        return any(site.key == fold(code) for site in sites_of(session, journal.connection.trial_id))


def _required(form: Form, name: str) -> str:
    if not fold(form.get(name, "")):
        raise Invalid(Fault(name, "This is required."))
    return form[name]
