"""The messaging suite's fixture: a server that uses a test DNS server and trusts a test CA."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import trustme

from tools.harness import Api, Json, Server, eventually, expect_equal, post
from tools.harness.listeners import LOOPBACK, Zone, dns_server


@dataclass(frozen=True)
class Fixture:
    server: Server
    owner: Api
    zone: Zone
    ca: trustme.CA

    def key(self, *scopes: str) -> Api:
        return self.server.api(self.owner.post("/v1/api_keys", {"name": "Real peers", "scopes": scopes})["key"])

    def integration(self, kind: str, url: str, **fields: str) -> Json:
        return self.owner.post("/v1/integrations", {"type": kind, "url": url, **fields})

    def test(self, integration: Json) -> Json:
        return self.owner.post(f"/v1/integrations/{integration['id']}/test")

    def inbox(self, address: str, *, sends_through: Json = None, runs_on: Json = None) -> Json:
        """Creates an inbox with its own agent, so that no group of checks sees another group's messages."""
        agent = self.owner.post("/v1/agents", {"name": "Zoë at the 受付", **_using(runs_on)})
        return self.owner.post("/v1/inboxes", {"agentId": agent["id"], "address": address, **_using(sends_through)})

    def listed(self, collection: str, inbox: Json) -> list[Json]:
        return list(self.owner.get(f"/v1/{collection}?agentId={inbox['agentId']}")["data"])

    def receive(self, inbox: Json, mail: bytes) -> Json:
        """Posts a mail as a mail server would, and returns the stored message."""
        headers = {"Authorization": f"Bearer {inbox['inboundToken']}", "Content-Type": "message/rfc822"}
        return self.owner.get(f"/v1/messages/{json.loads(post(inbox['inboundUrl'], mail, headers))['id']}")

    def settled(self, message: Json) -> Json:
        """Waits until an outgoing message has left the queue, and returns it."""

        def read() -> Json:
            now = self.owner.get(f"/v1/messages/{message['id']}")
            return now if now["status"] != "queued" else None

        return eventually("the message to leave the queue", read)

    def expect_sent(self, message: Json) -> None:
        settled = self.settled(message)
        expect_equal((settled["status"], settled.get("error")), ("sent", None))


def _using(integration: Json) -> dict[str, str]:
    return {"integrationId": integration["id"]} if integration else {}


@contextmanager
def start_fixture(binary: Path) -> Iterator[Fixture]:
    ca = trustme.CA()
    with dns_server() as zone, ca.cert_pem.tempfile() as trusted:
        env = {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK, "KEYWARD_DNS_SERVERS": zone.address, "SSL_CERT_FILE": trusted}
        with Server(binary, env) as server:
            yield Fixture(server, server.sign_in(), zone, ca)
