"""CDISC ODM 1.3.2. The file is transactional: each audit event is one SubjectData, with who, when and why."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from decimal import Decimal
from importlib.metadata import version
from itertools import groupby, islice
from xml.sax.saxutils import escape, quoteattr

from trialdraw.audit.tables import events_of
from trialdraw.database.connections import timestamp
from trialdraw.exports.dataset import Dataset, Entry
from trialdraw.exports.dictionary import Variable
from trialdraw.proof.events.trials import TrialRegistered

_VERSION, _EVENT = "MDV.1", "SE.TRIAL"
_LENGTHS = {"text": 100, "integer": 10}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def odm_text(dataset: Dataset) -> Iterator[str]:
    trial, now = dataset.trial, timestamp(datetime.now(UTC))
    root = {
        "xmlns": "http://www.cdisc.org/ns/odm/v1.3",
        "ODMVersion": "1.3.2",
        "FileType": "Transactional",
        "FileOID": f"{dataset.sheet.name}.{now}",
        "Description": f"{dataset.sheet.name} ({trial.mode} trial)",
        "CreationDateTime": now,
        "SourceSystem": "trialdraw",
        "SourceSystemVersion": version("trialdraw"),
    }
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<ODM{_attributes(root)}>\n{_study(dataset)}\n{_admin(dataset)}\n'
    yield f"<ClinicalData{_attributes({'StudyOID': trial.id, 'MetaDataVersionOID': _VERSION})}>\n"
    forms, entries = {variable.name: variable.form for variable in dataset.variables}, dataset.entries()
    while some := list(islice(entries, 500)):
        yield "".join(f"{_subject(entry, forms)}\n" for entry in some)
    yield "</ClinicalData>\n</ODM>\n"


def _study(dataset: Dataset) -> str:
    trial, variables = dataset.trial, dataset.variables
    forms = {variable.form: [v for v in variables if v.form == variable.form] for variable in variables}
    names = _text("StudyName", trial.title), _text("StudyDescription", trial.title), _text("ProtocolName", trial.id)
    form_refs = (_tag("FormRef", FormOID=f"F.{form}", Mandatory="No") for form in forms)
    definitions = [
        _tag("Protocol", _tag("StudyEventRef", StudyEventOID=_EVENT, Mandatory="Yes")),
        _tag("StudyEventDef", *form_refs, OID=_EVENT, Name="Trial", Repeating="No", Type="Common"),
        *map(_form, forms),
        *(_group(form, own) for form, own in forms.items()),
        *map(_item, variables),
        *(_code_list(variable) for variable in variables if variable.codes),
    ]
    metadata = _tag("MetaDataVersion", "\n".join(definitions), OID=_VERSION, Name="Every version of the design")
    return _tag("Study", _tag("GlobalVariables", *names), metadata, OID=trial.id)


def _form(form: str) -> str:
    group = _tag("ItemGroupRef", ItemGroupOID=f"IG.{form}", Mandatory="Yes")
    return _tag("FormDef", group, OID=f"F.{form}", Name=form, Repeating="No")


def _group(form: str, variables: Iterable[Variable]) -> str:
    items = (_tag("ItemRef", ItemOID=f"IT.{variable.name}", Mandatory="No") for variable in variables)
    return _tag("ItemGroupDef", *items, OID=f"IG.{form}", Name=form, Repeating="No")


def _item(variable: Variable) -> str:
    question = _tag("Question", _text("TranslatedText", variable.meaning))
    codes = _tag("CodeListRef", CodeListOID=f"CL.{variable.name}") if variable.codes else ""
    named = {"OID": f"IT.{variable.name}", "Name": variable.name, "DataType": variable.type}
    return _tag("ItemDef", question, codes, **named, Length=_LENGTHS.get(variable.type))


def _code_list(variable: Variable) -> str:
    items = (
        _tag("CodeListItem", _tag("Decode", _text("TranslatedText", meaning)), CodedValue=code)
        for code, meaning in variable.codes.items()
    )
    return _tag("CodeList", *items, OID=f"CL.{variable.name}", Name=variable.name, DataType=variable.type)


def _admin(dataset: Dataset) -> str:
    trial = dataset.trial
    with dataset.db.transaction() as session:
        [registration] = events_of(session, trial.id, TrialRegistered)
    since = registration.at.astimezone(UTC).date()
    in_use = _tag("MetaDataVersionRef", StudyOID=trial.id, MetaDataVersionOID=_VERSION, EffectiveDate=since)
    users = [_tag("User", _text("DisplayName", name), OID=actor) for actor, name in dataset.actors()]
    sites = [_tag("Location", in_use, OID=s.code, Name=s.name or s.code, LocationType="Site") for s in trial.sites]
    return _tag("AdminData", "\n".join([*users, *sites]), StudyOID=trial.id)


def _subject(entry: Entry, forms: Mapping[str, str]) -> str:
    """A subject's first entry has one audit record, which its items inherit. Each later item has its own."""
    audit = _tag(
        "AuditRecord",
        _tag("UserRef", UserOID=entry.actor),
        _tag("LocationRef", LocationOID=entry.site),
        _text("DateTimeStamp", timestamp(entry.at)),
        _text("ReasonForChange", entry.reason) if entry.reason else "",
        _text("SourceID", entry.receipt),
    )

    def item(name: str) -> str:
        value = entry.values[name]
        given = {"IsNull": "Yes"} if value is None else {"Value": _value(value)}
        return _tag("ItemData", "" if entry.is_first else audit, ItemOID=f"IT.{name}", **given)

    filled = (
        _tag("FormData", _tag("ItemGroupData", *map(item, names), ItemGroupOID=f"IG.{form}"), FormOID=f"F.{form}")
        for form, names in groupby(sorted(entry.values, key=forms.__getitem__), key=forms.__getitem__)
    )
    return _tag(
        "SubjectData",
        audit,
        _tag("SiteRef", LocationOID=entry.site),
        _tag("StudyEventData", *filled, StudyEventOID=_EVENT),
        SubjectKey=entry.subject_id,
        TransactionType="Insert" if entry.is_first else "Upsert",
    )


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return format(Decimal(repr(value)), "f") if isinstance(value, float) else str(value)  # ODM's has no exponent.


def _tag(name: str, /, *markup: str, **attributes: object) -> str:
    inside = "".join(markup)
    return f"<{name}{_attributes(attributes)}" + (f">{inside}</{name}>" if inside else "/>")


def _text(name: str, text: str) -> str:
    return _tag(name, escape(_legal(text)))


def _attributes(attributes: Mapping[str, object]) -> str:
    return "".join(
        f" {name}={quoteattr(_legal(str(value)))}" for name, value in attributes.items() if value is not None
    )


def _legal(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)
