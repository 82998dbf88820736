"""Enrol every row of a CSV file through the API. Needs only Python's standard library.

With a site's or an EDC's token, into a trial that is running:

    TRIALDRAW_TOKEN=… python enrol_csv.py subjects.csv calm-2 --id ID --site CENTRE --factor sex=SEX

Or, with an admin's token, register a test trial whose sites are the file's, and verify it at the end:

    TRIALDRAW_TOKEN=… python enrol_csv.py subjects.csv try-1 --site CENTRE --design design.json

Running it again is safe: a subject who is there already gets their first answer.
"""

import argparse
import codecs
import csv
import json
import os
import sys
import time
from collections import Counter
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

ATTEMPTS = 10


class Api:
    def __init__(self, url: str, token: str) -> None:
        address = urlsplit(url)
        connection = HTTPSConnection if address.scheme == "https" else HTTPConnection
        self.connection = connection(address.netloc, timeout=600)
        self.url = url
        self.headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def send(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        """Retry until there is an answer. A repeated enrolment never allocates twice."""
        payload = None if body is None else json.dumps(body).encode()
        for _ in range(ATTEMPTS):
            try:
                self.connection.request(method, f"/api/v1{path}", payload, self.headers)
                response = self.connection.getresponse()
                answer = response.read()
            except (OSError, HTTPException):
                self.connection.close()
                time.sleep(1)
                continue
            if response.status not in (429, 502, 503, 504):
                return response.status, json.loads(answer)
            time.sleep(int(response.getheader("Retry-After", "1")))
        sys.exit(f"{self.url} gave no answer in {ATTEMPTS} attempts. Run this again once it is back.")

    def must(self, method: str, path: str, body: object = None) -> Any:
        status, answer = self.send(method, path, body)
        if status >= 400:
            sys.exit(f"{method} {path}: {answer['detail']}")
        return answer


def read_rows(path: Path, encoding: str) -> list[dict[str, str]]:
    """Headings are matched without regard to case. Line 1 must hold them."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        lines = content.decode(encoding).removeprefix("\ufeff").splitlines(keepends=True)
    except UnicodeError:
        sys.exit(f"{path} is not in {encoding}. Name its encoding with --encoding.")
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    headings, *records = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True)) or [[]]
    names = [heading.strip().lower() for heading in headings]
    for number, record in enumerate(records, 2):
        if "".join(record[len(names) :]).strip():
            sys.exit(f"Row {number} of {path} has more cells than the headings. Quote any value with {delimiter!r}.")
    return [dict(zip(names, record, strict=False)) for record in records if "".join(record).strip()]


def register(admin: Api, trial: str, design: Any, sites: set[str]) -> None:
    about = {"id": trial, "title": trial, "blinding": "double", "mode": "test"}
    admin.must("POST", "/trials", about | {"sites": [{"code": code} for code in sorted(sites)], "design": design})
    admin.must("POST", f"/trials/{trial}/activate")


def acting_as(admin: Api, trial: str, role: str) -> Api:
    return Api(admin.url, admin.must("POST", f"/trials/{trial}/tokens", {"name": "enrol_csv", "role": role})["token"])


def enrol(api: Api, trial: str, subjects: list[dict[str, Any]]) -> int:
    """Returns how many were refused."""
    statuses: Counter[int] = Counter()
    started = time.perf_counter()
    for subject in subjects:
        status, answer = api.send("POST", f"/trials/{trial}/subjects", subject)
        statuses[status] += 1
        if status >= 400:
            print(f"Subject {subject['subject_id']}: {answer['detail']}", file=sys.stderr)
    rate = len(subjects) / (time.perf_counter() - started)
    refused = len(subjects) - statuses[201] - statuses[200]
    print(f"{statuses[201]:,} randomized, {statuses[200]:,} there already, {refused:,} refused; {rate:.0f} a second.")
    return refused


def report(statistician: Api, trial: str) -> bool:
    balance = statistician.must("GET", f"/trials/{trial}/unblinded/balance")
    print("Arms:", balance["overall"])
    for factor, levels in balance["levels"].items():
        gaps = [max(counts.values()) - min(counts.values()) for counts in levels.values()]
        print(f"Gap between arms by {factor}: mean {sum(gaps) / max(len(gaps), 1):.2f}, most {max(gaps, default=0)}")
    verification = statistician.must("GET", f"/trials/{trial}/unblinded/verification")
    print("Verification:", verification)
    return bool(verification["ok"])


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("trial")
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--id", metavar="COLUMN", help="subject ids; the row's number if left out")
    parser.add_argument("--site", metavar="COLUMN", help="site codes; one site if left out")
    parser.add_argument("--factor", metavar="NAME=COLUMN", action="append", default=[], help="if the names differ")
    parser.add_argument("--design", type=Path, help="register a test trial with this design, unless it exists")
    parser.add_argument("--encoding", default="utf-8")
    return parser.parse_args()


def main() -> int:
    options = arguments()
    api = Api(options.url, os.environ.get("TRIALDRAW_TOKEN") or sys.exit("Set TRIALDRAW_TOKEN."))
    trial, rows = options.trial, read_rows(options.file, options.encoding)

    def column(heading: str) -> list[str]:
        if not any(heading.lower() in row for row in rows):
            sys.exit(f"{options.file} has no rows under a heading {heading!r}.")
        return [row.get(heading.lower(), "").strip() for row in rows]

    ids = column(options.id) if options.id else [str(number) for number in range(1, len(rows) + 1)]
    sites = column(options.site) if options.site else ["1"] * len(rows)
    if options.design and api.send("GET", f"/trials/{trial}")[0] == 404:
        register(api, trial, json.loads(options.design.read_text()), set(sites) - {""})
    headings = dict(pair.partition("=")[::2] for pair in options.factor)
    names = [factor["name"] for factor in api.must("GET", f"/trials/{trial}")["design"]["factors"]]
    factors = {name: column(headings.get(name, name)) for name in names}
    subjects = [
        {"subject_id": ids[row], "site": sites[row], "factors": {name: factors[name][row] for name in names}}
        for row in range(len(rows))
    ]

    refused = enrol(acting_as(api, trial, "edc") if options.design else api, trial, subjects)
    verified = report(acting_as(api, trial, "statistician"), trial) if options.design else True
    return 0 if verified and not refused else 1


if __name__ == "__main__":
    sys.exit(main())
