"""A real SMTP server on loopback, which keeps what it is sent."""

import email
import email.policy
import socket

from aiosmtpd.controller import Controller

from tests.support.servers import wait_for

PUBLIC_URL = "https://trials.test.invalid"


class Mailbox:
    def __init__(self, scheme="smtp://", **options):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.messages = []
        self.refusals = {}
        self.server = Controller(self, hostname="127.0.0.1", port=port, ready_timeout=60, **options)
        url = f"{scheme}127.0.0.1:{port}"
        self.settings = {"smtp_url": url, "mail_from": "trialdraw@test.invalid", "public_url": PUBLIC_URL}

    def __enter__(self):
        self.server.start()
        return self

    def __exit__(self, *_):
        self.server.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if self.refusals.get(address):
            return self.refusals[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        self.messages.append(
            (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
        )
        return "250 OK"

    def to(self, address, about=""):
        return [message for to, message in self.messages if address in to and about in message["Subject"]]

    def wait(self, address, about="", count=1):
        """Once that many have come, with these words in their subject."""
        return wait_for(lambda: len(found := self.to(address, about)) >= count and found)
