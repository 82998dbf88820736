"""Stand-ins for outside systems, on loopback. They follow the documentation, not the real things."""

import json
import re
import secrets
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl

from tests.support.servers import ok, wait_for


class Site(ThreadingHTTPServer):
    """Gives each POST to `answer`, which returns a status, headers and a body, or None to hang up."""

    def __init__(self, host="127.0.0.1", tls=None):
        super().__init__((host, 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http://{host}:{self.server_port}/"
        self.requests, self.faults = [], []

    def __enter__(self):
        Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, headers, body):
        return 204, {}, b""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, site = self.rfile.read(int(self.headers["Content-Length"])), self.server
        site.requests.append((dict(self.headers), body))
        if answer := site.faults.pop(0) if site.faults else site.answer(dict(self.headers), body):
            status, headers, content = answer
            with suppress(OSError):
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.writelines([content] if isinstance(content, bytes) else content)

    def log_message(self, *_):
        pass


class Receiver(Site):
    """Of webhooks."""

    def __init__(self):
        super().__init__()
        self.status, self.taken = 204, []

    def answer(self, headers, body):
        if (status := self.status) == 204:
            self.taken.append((body, headers))
        return status, {}, b""

    def wait(self, count):
        wait_for(lambda: len(self.taken) >= count)
        return [json.loads(body) for body, _ in self.taken]


class Redcap(Site):
    """One project's API: flat JSON, raw values, and as much filter logic as we send."""

    def __init__(self, events=()):
        super().__init__()
        self.url += "api/"
        self.token, self.events = secrets.token_hex(16).upper(), events
        texts = ["study_id", "name", "screening_id", "centre", "age", "result", "code", "kit", "message"]
        self.types = dict.fromkeys(texts, "text") | {"gender": "radio", "consent": "yesno", "go": "checkbox"}
        self.rows, self.imports, self.locked, self.hidden = {}, [], set(), set()
        self.trigger_url, self.loses_imports = None, 0

    def save(self, http, record, *, trigger=True, event=None, instance="", **values):
        """As a person does on a form."""
        self.rows.setdefault((record, event, instance), {"study_id": record}).update(values)
        if trigger:
            hint = {"project_id": "12", "username": "test", "instrument": "entry", "record": record}
            ok(http.post(self.trigger_url, data=hint | {"entry_complete": "2", "redcap_url": "https://test.invalid/"}))

    def value(self, record, field="result", event=None):
        return self.rows[record, event, ""].get(field, "")

    def answer(self, headers, body):
        form = dict(parse_qsl(body.decode()))
        if form["token"] != self.token:
            return _json(403, {"error": "You do not have permissions to use the API"})
        match form["content"]:
            case "project":
                return _json(200, {"project_id": 12, "is_longitudinal": int(bool(self.events))})
            case "event" if self.events:
                return _json(200, [{"unique_event_name": name} for name in self.events])
            case "metadata":
                fields = self.types.items()
                return _json(200, [{"field_name": n, "form_name": "entry", "field_type": kind} for n, kind in fields])
            case "record":
                return self._import(json.loads(form["data"])) if "data" in form else self._export(form)
        return _json(400, {"error": "You cannot export events for classic projects"})

    def _export(self, form):
        records, fields, events = ([form[key] for key in form if key.startswith(f"{name}[")] for name in _ARRAYS)
        if unknown := [name for name in fields if name not in self.types and name != "entry_complete"]:
            return _json(400, {"error": f'The following values in the parameter "fields" are not valid: {unknown}'})
        columns = [f"{name}___1" if self.types.get(name) == "checkbox" else name for name in fields]
        columns += ["redcap_data_access_group"] * (form.get("exportDataAccessGroups") == "true")
        terms = [_TERM.fullmatch(term).groups() for term in form.get("filterLogic", "").split(" and ") if term]
        found = []
        for (record, event, instance), row in list(self.rows.items()):
            named = (not records or record in records) and (not events or event in events)
            if named and all(row.get(f"{n}___{code}" if code else n, "") == value for n, code, value in terms):
                place = {"redcap_event_name": event} if event else {}
                cells = {name: row.get(name, "") for name in columns if name not in self.hidden}
                found.append(cells | place | {"redcap_repeat_instance": instance})
        return _json(200, found)

    def _import(self, rows):
        [row] = rows
        record, event = row["study_id"], row.pop("redcap_event_name", None)
        if self.loses_imports:
            self.loses_imports -= 1
            return None
        if record in self.locked:
            lines = [f'"{record}","{name}","{value}","This field is on a locked form."' for name, value in row.items()]
            return _json(400, {"error": "\n".join(lines)})
        self.imports.append(row)
        self.rows.setdefault((record, event, ""), {}).update(row)
        return _json(200, {"count": 1})


_ARRAYS = "records", "fields", "events"
_TERM = re.compile(r"(?:\[\w+\])?\[(\w+)(?:\((\w+)\))?\] = '([^']*)'")


def _json(status, document):
    return status, {"Content-Type": "application/json"}, json.dumps(document).encode()


class Connection:
    """Removed at the end of its block, so that nothing goes on calling a port that has been given up."""

    def __init__(self, trial, **wanted):
        self.trial, self.wanted = trial, {"name": f"Made up {secrets.token_hex(2)}"} | wanted
        self.secret = ok(trial.admin.post("/connections", self.wanted), 201)
        self.api = trial.server.caller(prefix=f"/trials/{trial.id}/connections/{self.secret['id']}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.api.delete()

    def problems(self):
        return {problem["about"]: problem["message"] for problem in self.api.read()["problems"]}

    def problem(self, about="", words=""):
        """Once there is one, with these words in it."""
        return wait_for(lambda: words in (found := self.problems().get(about, "")) and found, every=0.2)

    def change(self, system, **changes):
        return self.api.put("", self.wanted | {system: self.wanted[system] | changes})

    def log(self):
        return [(entry["about"], entry["ok"], entry["message"]) for entry in reversed(self.api.items("/log"))]
