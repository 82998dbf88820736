"""The guard is tried on addresses as text. Nothing here connects to anything but its own stand-in."""

import socket
import ssl
import time
from datetime import UTC, datetime, timedelta
from ipaddress import ip_network
from itertools import repeat

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.support.outside import Site
from trialdraw.connectors import addresses, outgoing
from trialdraw.connectors.addresses import Failed, NotAllowed, objection
from trialdraw.connectors.rounds import wait_after
from trialdraw.problems import CannotStart
from trialdraw.settings import Settings, read_settings

NOT_PUBLIC = """
    0.0.0.0 0.1.2.3 10.1.2.3 100.64.0.1 100.100.100.200 127.0.0.1 127.9.9.9 169.254.169.254 168.63.129.16 172.16.0.1
    192.0.0.192 192.0.2.1 192.168.1.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255
    :: ::1 ::7f00:1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1 2002:a00:1:: 2001::1
    2001:db8::1 fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 fec0::1 ff02::1 ff0e::1
"""
PUBLIC = "1.2.3.4 172.32.0.1 100.128.0.1 2a00::1 ::ffff:1.2.3.4 64:ff9b::102:304"


def allow(monkeypatch, networks):
    monkeypatch.setattr(addresses, "_settings", lambda: Settings(allowed_networks=networks))


@pytest.fixture
def site(monkeypatch):
    allow(monkeypatch, "127.0.0.1")
    with Site() as site:
        yield site


def post(url, **limits):
    return outgoing.post(url, b"made up", {}, **{"most_bytes": 100} | limits)


def test_only_a_public_address_passes_and_only_encrypted():
    for address in NOT_PUBLIC.split():
        assert "not a public address" in objection(address, encrypted=True, allowed=[]), address
    for address in PUBLIC.split():
        assert objection(address, encrypted=True, allowed=[]) is None, address
        assert "https" in objection(address, encrypted=False, allowed=[])


def test_the_operator_allows_networks_and_no_more(monkeypatch):
    monkeypatch.setenv("TRIALDRAW_ALLOWED_NETWORKS", "10.1.0.0/16, fd00::1")
    allowed = read_settings().allowed_networks
    assert allowed == [ip_network("10.1.0.0/16"), ip_network("fd00::1")]
    passes = {"10.1.2.3": True, "::ffff:10.1.2.3": True, "fd00::1": True, "10.2.0.1": False, "fd00::2": False}
    assert {address: not objection(address, encrypted=False, allowed=allowed) for address in passes} == passes
    monkeypatch.setenv("TRIALDRAW_ALLOWED_NETWORKS", "everything")
    with pytest.raises(CannotStart, match="TRIALDRAW_ALLOWED_NETWORKS"):
        read_settings()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"])
def test_no_way_of_writing_an_address_gets_past(site, monkeypatch, host):
    allow(monkeypatch, "")
    with pytest.raises(NotAllowed):
        post(f"http://{host}:{site.server_port}/")
    assert site.requests == []


def test_the_address_that_was_checked_is_the_one_that_is_called(site, monkeypatch):
    asked, look_up = [], socket.getaddrinfo

    def made_up_dns(host, *others, **options):
        asked.append(host)
        return look_up("127.0.0.1", *others, **options)

    monkeypatch.setattr(socket, "getaddrinfo", made_up_dns)
    monkeypatch.setenv("HTTP_PROXY", site.url.replace("http://", "unusable://"))
    assert post(f"http://edc.test.invalid:{site.server_port}/").status == 204
    assert [host for host in asked if "invalid" in str(host)] == ["edc.test.invalid"]
    assert site.requests[0][0]["Host"] == f"edc.test.invalid:{site.server_port}"


def test_a_redirect_a_flood_a_drip_and_a_hang_up_all_fail(site):
    def drip():
        for _ in range(40):
            time.sleep(0.05)
            yield b"."

    for answer, words, seconds in [
        ((307, {"Location": site.url}, b""), "a redirect", 60),
        ((200, {}, repeat(b"." * 1000, 1000)), "larger than 100 bytes", 60),
        (None, "connection broke", 60),
        ((200, {}, drip()), "No answer came", 0.5),
    ]:
        site.faults.append(answer)
        with pytest.raises(Failed, match=words):
            post(site.url, seconds=seconds)
    assert len(site.requests) <= 4


def test_a_certificate_must_be_trusted_and_be_the_names(monkeypatch, tmp_path):
    key, name, now = Ed25519PrivateKey.generate(), x509.Name.from_rfc4514_string("CN=Made up"), datetime.now(UTC)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = draft.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False).sign(key, None)
    pem, file = serialization.Encoding.PEM, tmp_path / "made-up.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(private + certificate.public_bytes(pem))
    tls, trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.load_cert_chain(file)
    trusting.load_verify_locations(file)
    allow(monkeypatch, "127.0.0.1")
    with Site(tls=tls) as site:
        with pytest.raises(Failed, match="certificate"):
            post(f"https://localhost:{site.server_port}/")
        monkeypatch.setattr(outgoing, "_trusted", lambda: trusting)
        with pytest.raises(Failed, match="certificate"):
            post(f"https://127.0.0.1:{site.server_port}/")
        assert post(f"https://localhost:{site.server_port}/").status == 204


def test_waits_double_up_to_an_hour_and_heed_the_receiver():
    assert [wait_after(failures) for failures in (1, 2, 7)] == pytest.approx([1, 2, 64], rel=0.2)
    assert [wait_after(14), wait_after(10**6), wait_after(1, asked=90), wait_after(1, asked=1e9)] == [
        3600,
        3600,
        90,
        3600,
    ]
