"""Runs PostgreSQL for as long as standard input stays open: `keeper.py SOCKET_FOLDER IDENTITY COMMAND…`.

The service holds the other end of that pipe, and the kernel closes it however the service ends, even by
kill -9. This file runs as a script of its own, and imports only the standard library.
"""

import json
import select
import shutil
import signal
import subprocess
import sys
from typing import Any


def keep(command: list[str], identity: dict[str, Any]) -> int:
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **identity) as server:
        while server.poll() is None:
            if select.select([sys.stdin], [], [], 0.2)[0]:
                server.send_signal(signal.SIGINT)  # PostgreSQL's fast, clean shutdown.
                break
    return server.returncode


if __name__ == "__main__":
    # A service manager signals every process. The service's own end is what counts, after its last answer.
    signal.signal(signal.SIGTERM, lambda *_: None)
    socket_folder, identity, *command = sys.argv[1:]
    status = keep(command, json.loads(identity))
    shutil.rmtree(socket_folder, ignore_errors=True)
    sys.exit(status)
