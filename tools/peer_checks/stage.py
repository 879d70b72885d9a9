"""What the peers meet: a server that asks our DNS and trusts our CA, and agents that think on loopback."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import trustme

from harness import Api, ApiError, Json, Server, expect, expect_equal
from harness.checks import CheckError
from peer_checks.listeners import LOOPBACK, Zone, dns_server

T = TypeVar("T")


@dataclass(frozen=True)
class Stage:
    server: Server
    owner: Api
    zone: Zone
    authority: trustme.CA

    def key(self, *scopes: str) -> Api:
        return self.server.api(self.owner.post("/v1/api_keys", {"name": "Real peers", "scopes": scopes})["key"])

    def integration(self, kind: str, url: str, **fields: str) -> Json:
        return self.owner.post("/v1/integrations", {"type": kind, "url": url, **fields})

    def test(self, integration: Json) -> Json:
        return self.owner.post(f"/v1/integrations/{integration['id']}/test")

    def inbox(self, address: str, *, sends_by: Json = None, thinks_by: Json = None) -> Json:
        """An inbox with an agent of its own, so that no suite sees another's messages."""
        agent = self.owner.post("/v1/agents", {"name": "Zoë at the 受付", **_using(thinks_by)})
        return self.owner.post("/v1/inboxes", {"agentId": agent["id"], "address": address, **_using(sends_by)})

    def listed(self, collection: str, inbox: Json) -> list[Json]:
        return list(self.owner.get(f"/v1/{collection}?agentId={inbox['agentId']}")["data"])

    def receive(self, inbox: Json, mail: bytes) -> Json:
        """Pipes a mail in as a mail server would, and reads it back."""
        headers = {"Authorization": f"Bearer {inbox['inboundToken']}", "Content-Type": "message/rfc822"}
        return self.owner.get(f"/v1/messages/{json.loads(post(inbox['inboundUrl'], mail, headers))['id']}")

    def settled(self, message: Json) -> Json:
        """An outgoing message, once it has left the queue."""

        def read() -> Json:
            now = self.owner.get(f"/v1/messages/{message['id']}")
            return now if now["status"] != "queued" else None

        return eventually("the message to leave the queue", read)

    def expect_sent(self, message: Json) -> None:
        settled = self.settled(message)
        expect_equal((settled["status"], settled.get("error")), ("sent", None))


def _using(integration: Json) -> dict[str, str]:
    return {"integrationId": integration["id"]} if integration else {}


def post(url: str, body: bytes, headers: Mapping[str, str]) -> str:
    """For the bodies that are not JSON."""
    parts = urlsplit(url)
    expect_equal(parts.hostname, LOOPBACK)
    with closing(HTTPConnection(parts.netloc, timeout=30)) as connection:
        connection.request("POST", parts.path, body, dict(headers))
        response = connection.getresponse()
        text = response.read().decode()
    if not 200 <= response.status < 300:
        raise ApiError(f"POST {parts.path}", response.status, text)
    return text


def refusal(status: int, call: Callable[[], object]) -> Json:
    """The error of a call that must be refused with `status`."""
    try:
        answer = call()
    except ApiError as error:
        expect(error.status == status, f"expected {status}, but {error}")
        return json.loads(error.body)
    raise CheckError(f"expected {status}, got {answer!r}")


def eventually(what: str, look: Callable[[], T], timeout: float = 8) -> T:
    deadline = time.monotonic() + timeout
    while not (found := look()):
        expect(time.monotonic() < deadline, f"waited {timeout} s for {what}")
        time.sleep(0.05)
    return found


@contextmanager
def set_stage(binary: Path) -> Iterator[Stage]:
    authority = trustme.CA()
    with dns_server() as zone, authority.cert_pem.tempfile() as trusted:
        env = {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK, "KEYWARD_DNS_SERVERS": zone.address, "SSL_CERT_FILE": trusted}
        with Server(binary, env) as server:
            yield Stage(server, server.sign_in(), zone, authority)
