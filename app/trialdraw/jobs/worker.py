"""Takes jobs from the queues."""

import asyncio
import signal
from contextlib import suppress

from procrastinate import PsycopgConnector
from procrastinate.exceptions import ConnectorException

from trialdraw.database.connections import Database
from trialdraw.jobs.queue import HEARTBEAT_SECONDS, PROMPT, SLOW, queue
from trialdraw.logs import log


async def work(db: Database) -> None:
    """Until a signal says to stop, and the job in hand is done. Outlasts an outage of the database."""
    working = asyncio.create_task(_keep_working(db))
    for stop in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(stop, working.cancel)
    with suppress(asyncio.CancelledError, ConnectorException):
        await working


async def _keep_working(db: Database) -> None:
    while not (task := asyncio.current_task()) or not task.cancelling():
        connector = PsycopgConnector(kwargs=db.address, min_size=1, max_size=3)
        with suppress(ConnectorException), queue.replace_connector(connector):
            async with queue.open_async():
                await _work_on_both(db)
        log.warning("The worker lost its database, and is trying again.")
        await asyncio.sleep(2)


async def _work_on_both(db: Database) -> None:
    """If either stops, so does the other."""
    workers = [
        asyncio.create_task(
            queue.run_worker_async(
                queues=[name],
                additional_context={"db": db},
                delete_jobs="successful",
                update_heartbeat_interval=HEARTBEAT_SECONDS,
                install_signal_handlers=False,
            )
        )
        for name in (SLOW, PROMPT)
    ]
    try:
        ended, _ = await asyncio.wait(workers, return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()
    finally:
        for worker in workers:
            worker.cancel()
        await asyncio.gather(*workers, return_exceptions=True)
