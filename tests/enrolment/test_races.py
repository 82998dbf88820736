"""Exactly once, whatever races or crashes. The rate under load is measured in benchmarks/."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Barrier

import httpx
import pytest

from tests.support.servers import ADMIN_TOKEN, Server, have_ended, ok, problem, wait_for
from tests.support.trials import BLOCKS, Trial, design, subject, verified


def race(trial, servers, subjects_by_client):
    """Start all clients at one instant, half on each server. Returns every response."""
    token, start = trial.edc, Barrier(len(subjects_by_client))

    def client(number):
        edc = token.at(servers[number % 2])
        start.wait()
        return [edc.post("/subjects", body) for body in subjects_by_client[number]]

    with ThreadPoolExecutor(start.parties) as clients:
        return [response for some in clients.map(client, range(start.parties)) for response in some]


def statuses(responses):
    return Counter(response.status_code for response in responses)


def test_seven_identical_requests_get_one_allocation(trial, servers):
    responses = race(trial, servers, [[subject(1)]] * 7)
    assert statuses(responses) == {201: 1, 200: 6}
    assert len({response.content for response in responses}) == 1
    assert trial.verification() == verified(1)


def test_a_hundred_clients_on_two_servers_get_one_allocation_a_subject_and_none_is_turned_away(servers):
    trial = Trial.start(servers[0], design=design(method=BLOCKS, strata=["site"]))
    # Each subject is sent by two clients, one on each server.
    responses = race(trial, servers, [[subject(client // 2 * 6 + turn) for turn in range(6)] for client in range(100)])
    assert statuses(responses) == {201: 300, 200: 300}
    assert set(Counter(response.content for response in responses).values()) == {2}
    assert [allocation["sequence"] for allocation in trial.allocations()] == list(range(1, 301))
    assert trial.verification() == verified(300)


def test_a_race_for_the_last_places_does_not_overfill_the_trial(servers):
    trial = Trial.start(servers[0], design=design(target_size=5))
    assert statuses(race(trial, servers, [[subject(number)] for number in range(20)])) == {201: 5, 409: 15}


def test_a_trial_that_stays_locked_says_to_retry_and_holds_up_no_other(database, owner):
    with Server.on(database, lock_timeout=1) as impatient:
        stuck, other = Trial.start(impatient.ready()), Trial.start(impatient)
        edc = stuck.edc
        with owner.transaction(), ThreadPoolExecutor(40) as clients:
            owner.execute("SELECT FROM trials WHERE id = %s FOR UPDATE", [stuck.id])
            waiting = [clients.submit(edc.post, "/subjects", subject(number)) for number in range(40)]
            other.enrol(3)
            for response in (future.result() for future in waiting):
                problem(response, 503)
                assert response.headers["Retry-After"] == "1"
        stuck.enrol(1)
        assert stuck.verification() == verified(1)


@pytest.mark.parametrize("victims", [1, None], ids=["the service", "the service and PostgreSQL"])
def test_a_kill_during_load_loses_no_answered_enrolment(tmp_path, victims):
    answers = {}

    def client(first):
        with suppress(httpx.TransportError):
            for number in range(first, 1000, 10):
                response = edc.post("/subjects", subject(number))
                if response.status_code != 503:
                    answers[number] = ok(response, 201)

    with Server("--data-dir", tmp_path, admin_token=ADMIN_TOKEN) as doomed, ThreadPoolExecutor(10) as clients:
        trial = Trial.start(doomed.ready())
        edc, statistician = trial.edc, trial.statistician
        running = [clients.submit(client, first) for first in range(10)]
        wait_for(lambda: len(answers) >= 60)
        family = doomed.family()
        for process in family[:victims]:
            process.kill()
        for future in running:
            future.result()

    with Server("--data-dir", tmp_path) as revived:
        edc, statistician = edc.at(revived.ready()), statistician.at(revived)
        assert wait_for(lambda: have_ended(family))  # A worker is given some seconds to put its job down.
        for number, answer in answers.items():
            assert edc.read(f"/subjects/S{number}") == answer
        # Whoever got no answer sends the same request again.
        sent = {*answers, *range(10), *(number + 10 for number in answers)}
        assert set(statuses(edc.post("/subjects", subject(number)) for number in sent)) == {200, 201}
        receipts = [answer["receipt"] for answer in answers.values()]
        assert statistician.read("/unblinded/verification", receipt=receipts) == verified(len(sent))
