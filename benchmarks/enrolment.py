"""Enrolments a second on one trial, over HTTP, beside pgbench on the same database in the same run.

pgbench's TPC-B at scale 1 is the baseline because all of its transactions queue on one row, as ours do.
Run with: .venv/bin/python benchmarks/enrolment.py
"""

import argparse
import asyncio
import json
import os
import random
import re
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path

import httpx
import uvloop

from trialdraw.database.embedded import embedded_postgres, programs

DESIGN = json.loads((Path(__file__).parents[1] / "examples" / "stroke_design.json").read_text())
SITES = [str(number) for number in range(100)]
_subject_ids = count(1)


@contextmanager
def service(database: str, workers: int) -> Iterator[httpx.Client]:
    token = secrets.token_urlsafe(32)
    settings = {"TRIALDRAW_DATABASE_URL": database, "TRIALDRAW_SECRET_KEY": token, "TRIALDRAW_ADMIN_TOKEN": token}
    command = [str(Path(sys.executable).with_name("trialdraw")), "serve", "--port=0", f"--workers={workers}"]
    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            url = re.findall(r"http://\S+", server.stdout.readline())[0]
            headers = {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=f"{url}/api/v1", headers=headers, timeout=600, trust_env=False) as admin:
                yield admin
        finally:
            server.terminate()


def start_trial(admin: httpx.Client) -> dict[str, str]:
    """Returns a token for each role that the benchmark needs."""
    trial = {"id": "bench", "title": "Made up", "blinding": "double", "sites": [{"code": code} for code in SITES]}
    admin.post("/trials", json=trial | {"design": DESIGN}).raise_for_status()
    admin.post("/trials/bench/activate").raise_for_status()
    return {
        role: admin.post("/trials/bench/tokens", json={"name": role, "role": role}).json()["token"]
        for role in ("edc", "statistician")
    }


@contextmanager
def simulating(admin: httpx.Client) -> Iterator[None]:
    started = admin.post("/simulations", json={"design": DESIGN, "subjects": 500, "replicates": 10**7})
    path = f"/simulations/{started.json()['id']}"
    while not admin.get(path).json()["progress"]:
        time.sleep(0.1)
    yield
    admin.delete(path).raise_for_status()


async def client(url: httpx.URL, token: str, subjects: int) -> list[float]:
    """Each enrolment's seconds. A bare socket, so that the client takes little of the machine."""
    reader, writer = await asyncio.open_connection(url.host, url.port)
    head = f"POST /api/v1/trials/bench/subjects HTTP/1.1\r\nHost: {url.host}\r\nAuthorization: Bearer {token}\r\n"
    latencies = []
    for _ in range(subjects):
        factors = {"sex": random.choice("FM"), "age": random.randint(20, 99), "conscious": random.choice("FDU")}
        body = json.dumps({"subject_id": next(_subject_ids), "site": random.choice(SITES), "factors": factors})
        started = time.perf_counter()
        writer.write(f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        headers = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(re.findall(rb"content-length: (\d+)", headers)[0]))
        if not headers.startswith(b"HTTP/1.1 201"):
            raise RuntimeError(answer)
        latencies.append(time.perf_counter() - started)
    writer.close()
    return latencies


async def load(url: httpx.URL, token: str, clients: int, subjects: int) -> tuple[float, list[float]]:
    started = time.perf_counter()
    each = await asyncio.gather(*(client(url, token, subjects // clients) for _ in range(clients)))
    latencies = [latency for some in each for latency in some]
    return len(latencies) / (time.perf_counter() - started), latencies


def pgbench(database: str, clients: int) -> float:
    program = programs() / "pgbench"
    subprocess.run([program, "--initialize", "--scale=1", database], check=True, capture_output=True)
    output = subprocess.check_output([program, f"--client={clients}", "--time=5", "--no-vacuum", database], text=True)
    return float(re.findall(r"tps = ([\d.]+)", output)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--subjects", type=int, default=3000, help="for each number of clients")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_postgres(Path(folder) / "data") as database,
        service(database, options.workers) as admin,
    ):
        tokens = start_trial(admin)
        uvloop.run(load(admin.base_url, tokens["edc"], 16, 320))
        print("clients  simulating  enrolments/s  median ms  99% ms  pgbench/s  ratio")
        for clients, busy in (1, False), (1, True), (16, False), (16, True), (100, False):
            with simulating(admin) if busy else nullcontext():
                rate, latencies = uvloop.run(load(admin.base_url, tokens["edc"], clients, options.subjects))
            cuts, baseline = statistics.quantiles(latencies, n=100), pgbench(database, clients)
            times = f"{cuts[49] * 1000:9.1f}  {cuts[98] * 1000:6.1f}"
            print(f"{clients:7}  {busy!s:>10}  {rate:12.0f}  {times}  {baseline:9.0f}  {rate / baseline:5.2f}")

        statistician = {"Authorization": f"Bearer {tokens['statistician']}"}
        replay = admin.get("/trials/bench/unblinded/verification", headers=statistician)
        print(f"Verification: {replay.json()} in {replay.elapsed.total_seconds():.1f} s")


if __name__ == "__main__":
    main()
