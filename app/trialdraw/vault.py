"""Encrypts what must not be readable in the database or in an address."""

import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

_FORMAT = b"\x01"
_NONCE_BYTES = 12


class BrokenSeal(Exception):
    """It was sealed with another key or for another purpose, or has been changed since."""


class Vault:
    def __init__(self, secret_key: str) -> None:
        self._cipher = AESGCM(HKDF(SHA256(), 32, None, b"trialdraw vault").derive(secret_key.encode()))

    def seal(self, secret: bytes, *, purpose: str) -> bytes:
        """The purpose is authenticated, so that one trial's seed cannot be passed off as another's."""
        nonce = os.urandom(_NONCE_BYTES)
        return _FORMAT + nonce + self._cipher.encrypt(nonce, secret, purpose.encode())

    def unseal(self, sealed: bytes, *, purpose: str) -> bytes:
        body = sealed.removeprefix(_FORMAT)
        try:
            return self._cipher.decrypt(body[:_NONCE_BYTES], body[_NONCE_BYTES:], purpose.encode())
        except (InvalidTag, ValueError):
            raise BrokenSeal from None
