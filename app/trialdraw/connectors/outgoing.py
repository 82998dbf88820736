"""The one way out: to a checked address, with no redirect, in bounded time and size."""

import asyncio
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from trialdraw.connectors.addresses import Failed, resolve

SECONDS = 20
_CONNECT_SECONDS = 5

_trusted = cache(ssl.create_default_context)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes


def post(url: str, body: bytes, headers: Mapping[str, str], *, most_bytes: int, seconds: float = SECONDS) -> Reply:
    """With `most_bytes` 0 the answer's body is not read. `seconds` covers it all, however slowly it drips."""
    try:
        reply = asyncio.run(asyncio.wait_for(_post(url, resolve(url), body, headers, most_bytes), seconds))
    except TimeoutError:
        raise Failed(f"No answer came within {seconds:g} seconds.") from None
    if 300 <= reply.status < 400:
        raise Failed(f"It answered {reply.status}, a redirect. None is followed: give the final address.")
    return reply


async def _post(url: str, addresses: list[str], body: bytes, headers: Mapping[str, str], most_bytes: int) -> Reply:
    import httpx

    named = httpx.URL(url)
    # The connection goes to the address that was checked. The certificate must still be the name's.
    headers = {**headers, "Host": named.netloc.decode(), "User-Agent": "trialdraw", "Accept-Encoding": "identity"}
    tls = {"sni_hostname": named.raw_host.decode()}
    timeout = httpx.Timeout(None, connect=_CONNECT_SECONDS)
    reason = "No connection could be made."
    async with httpx.AsyncClient(verify=_trusted(), trust_env=False, timeout=timeout) as client:
        for address in addresses:
            pinned = named.copy_with(host=address)
            try:
                async with client.stream("POST", pinned, content=body, headers=headers, extensions=tls) as response:
                    received = bytearray()
                    if most_bytes:
                        async for chunk in response.aiter_raw():
                            received += chunk
                            if len(received) > most_bytes:
                                raise Failed(f"The answer is larger than {most_bytes:,} bytes.")
                    return Reply(response.status_code, response.headers, bytes(received))
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    reason = "Its certificate is not one that this server trusts for that name."
            except (httpx.TransportError, OSError):
                raise Failed("The connection broke before a whole answer came.") from None
    raise Failed(reason)
