"""A REDCap project, through its API."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlencode

from trialdraw.connectors import outgoing
from trialdraw.connectors.addresses import Failed
from trialdraw.connectors.schemas import RedcapSettings
from trialdraw.problems import listed

Row = dict[str, str]
GROUP = "redcap_data_access_group"
_EVENT = "redcap_event_name"
_MOST_BYTES = 20_000_000
_WRITABLE = "text", "notes", "radio", "dropdown"
_NOT_REDCAP = "What answered is not REDCap's API (status {}). Check that the address ends in /api/."


class Declined(Failed):
    """REDCap understood, and said no."""


@dataclass(frozen=True)
class Project:
    settings: RedcapSettings
    token: str = field(repr=False)

    def check(self) -> str:
        """That the settings fit the project. Returns the name of its record id field."""
        about = self._call(content="project")
        if isinstance(about, dict) and str(about.get("is_longitudinal")) == "1":
            events = [row.get("unique_event_name", "") for row in self._rows(content="event")]
            if self.settings.event not in events:
                raise Failed(f"This project is longitudinal. Name the event that has the fields: {listed(events)}.")
        elif self.settings.event:
            raise Failed("This project is not longitudinal. Name no event.")

        dictionary = self._rows(content="metadata")
        types = {row.get("field_name", ""): row.get("field_type") for row in dictionary}
        types |= {f"{row.get('form_name')}_complete": "status" for row in dictionary}
        written = self.settings.written.values()
        if missing := [name for name in (*self.settings.read, *written) if _variable(name) not in types]:
            raise Failed(f"The project has no field {listed(missing)}.")
        record_field = next(iter(types))
        if unfit := [name for name in written if types.get(name) not in _WRITABLE or name == record_field]:
            raise Failed(f"{listed(unfit)} cannot be written to. Name a text field that is there for this alone.")
        return record_field

    def unanswered(self, record_field: str) -> list[Row]:
        """The records that are ready, and have no result."""
        settings = self.settings
        event = f"[{settings.event}]" if settings.event else ""
        ready = re.sub(r"___(\w+)$", r"(\1)", settings.ready_field)
        logic = f"{event}[{ready}] = '{settings.ready_value}' and {event}[{settings.result_field}] = ''"
        return self._export(record_field, filterLogic=logic)

    def named(self, record_field: str, records: Collection[str]) -> list[Row]:
        """With none named, REDCap would send them all."""
        return self._export(record_field, **_array("records", records)) if records else []

    def write(self, record_field: str, record: str, values: Row) -> None:
        row = {record_field: record} | ({_EVENT: self.settings.event} if self.settings.event else {}) | values
        options = {"overwriteBehavior": "overwrite", "forceAutoNumber": "false", "returnContent": "count"}
        answer = self._call(content="record", type="flat", data=json.dumps([row]), **options)
        if not isinstance(answer, dict) or str(answer.get("count")) != "1":
            raise Declined("REDCap did not say that it had saved the record.")

    def _export(self, record_field: str, **which: str) -> list[Row]:
        """Only the fields that are needed, so that nothing else about a patient comes here."""
        settings = self.settings
        names = [record_field, *settings.read, *settings.written.values()]
        which |= _array("fields", dict.fromkeys(map(_variable, names)))
        which |= _array("events", [settings.event] if settings.event else [])
        options = {"rawOrLabel": "raw", "exportDataAccessGroups": "true", "decimalCharacter": "."}
        rows = self._rows(content="record", type="flat", **options, **which)
        # REDCap silently leaves out what the token may not export, and a hidden result would look like none.
        if hidden := [name for name in names if any(name not in row for row in rows)]:
            raise Failed(f"REDCap did not send {listed(hidden)}. Give the token's user the right to export it.")
        return [row for row in rows if row.get(_EVENT) == settings.event]

    def _rows(self, **parameters: str) -> list[Row]:
        rows = self._call(**parameters)
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise Failed(_NOT_REDCAP.format(200))
        return [{name: "" if value is None else str(value) for name, value in row.items()} for row in rows]

    def _call(self, **parameters: str) -> Any:
        form = urlencode(
            {"token": self.token, "format": "json", "returnFormat": "json", **parameters}, errors="replace"
        )
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        reply = outgoing.post(self.settings.url, form.encode(), headers, most_bytes=_MOST_BYTES)
        try:
            answer = json.loads(reply.body)
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and "error" in answer:
            words = str(answer["error"]).replace(self.token, "…")[:600]
            raise (Declined if reply.status < 500 else Failed)(f"REDCap said: {words}")
        if reply.status >= 500 or reply.status == 429:
            raise Failed(f"REDCap answered {reply.status}.")
        if answer is None or reply.status != 200:
            raise Failed(_NOT_REDCAP.format(reply.status))
        return answer


def _variable(column: str) -> str:
    """A checkbox is exported as a column for each choice, like `consent___1`."""
    return column.partition("___")[0]


def _array(name: str, values: Collection[str]) -> dict[str, str]:
    return {f"{name}[{place}]": value for place, value in enumerate(values)}
