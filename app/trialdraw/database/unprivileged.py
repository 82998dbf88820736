"""PostgreSQL refuses to run as root. This finds it someone else to be."""

import os
import subprocess
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trialdraw.problems import CannotStart

_NOBODY = 65534


@dataclass(frozen=True)
class Runner:
    prefix: list[str] = field(default_factory=list)
    """Goes before each command."""
    identity: dict[str, Any] = field(default_factory=dict)
    """Arguments for `subprocess`."""

    def run(self, *command: str | Path) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self.prefix, *command], capture_output=True, text=True, check=False, cwd="/", **self.identity
        )

    def own(self, folder: Path) -> None:
        """Hand over a folder that trialdraw made."""
        user = self.identity.get("user", 0)
        if os.geteuid() == 0 and folder.stat().st_uid != user:
            # The folder itself goes last, so that a hand-over that was cut short is made again.
            for path in [*folder.rglob("*"), folder]:
                os.chown(path, user, self.identity.get("group", 0), follow_symlinks=False)


def find_runner(program: Path, folder: Path) -> Runner:
    """Someone who can run `program` and enter `folder`, with no change to any folder's mode."""
    if os.geteuid() != 0:
        return Runner()
    candidates = [
        _user(_NOBODY, _NOBODY),
        # Inside a user namespace root looks like nobody, yet still owns root's folders.
        Runner(prefix=["unshare", "--user"]),
        _user(int(os.environ.get("SUDO_UID", 0)) or _NOBODY, int(os.environ.get("SUDO_GID", 0)) or _NOBODY),
    ]
    for runner in candidates:
        with suppress(OSError):
            if runner.run("/bin/sh", "-c", 'cd "$1" && "$0" --version', program, folder).returncode == 0:
                return runner
    raise CannotStart(
        f"PostgreSQL does not run as root, no other user can reach both {program} and {folder}, and user "
        "namespaces are not to be had. Run trialdraw as an ordinary user, move those folders to where one "
        "can enter them, or set TRIALDRAW_DATABASE_URL."
    )


def _user(user: int, group: int) -> Runner:
    return Runner(identity={"user": user, "group": group, "extra_groups": []})
