"""Password hashing."""

import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Semaphore

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from trialdraw.problems import Fault, Invalid, TooMany

SHORTEST = 12
LONGEST = 200

_hasher = PasswordHasher()
_at_once = Semaphore(2)  # Each hash takes 64 MB.
_strangers = Semaphore(24)


def hash_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise Invalid(Fault("password", f"It must have {SHORTEST} to {LONGEST} characters."))
    with _at_once:
        return _hasher.hash(unicodedata.normalize("NFKC", password))


def check_typed_twice(password: str, again: str) -> None:
    if password != again:
        raise Invalid(Fault("password_again", "The two passwords differ. Type the same one in both."))


def is_right(password: str, password_hash: str | None) -> bool:
    """Takes as long with no hash, so that timing does not tell who has an account."""
    against = password_hash or _decoy()
    try:
        with _at_once:
            return _hasher.verify(against, unicodedata.normalize("NFKC", password))
    except VerificationError:
        return False


@contextmanager
def among_strangers() -> Iterator[None]:
    """Only so many may wait for a hash, so that a flood of guesses cannot keep a doctor's signature waiting."""
    if not _strangers.acquire(blocking=False):
        raise TooMany("Too many people are signing in at once. Try again in a moment.")
    try:
        yield
    finally:
        _strangers.release()


@cache
def _decoy() -> str:
    return hash_password(secrets.token_urlsafe(32))
