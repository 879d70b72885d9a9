"""A server that trusts one provider. Each group of checks gets its own, because JWKS fetches are rate-limited."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.oidc.provider import AUDIENCE, Provider
from tools.harness import Api, Json, Server, expect_in, expect_refusal
from tools.harness.listeners import LOOPBACK


@dataclass(frozen=True)
class Fixture:
    server: Server
    owner: Api
    provider: Provider

    def register(self, provider: Provider, *rules: Json, audience: str = AUDIENCE) -> None:
        """Registers the issuer without a `jwksUrl`, so the server has to find the keys by discovery."""
        self.owner.post("/v1/oidc_issuers", {"issuer": provider.url, "audience": audience, "rules": rules})

    def expect_accepted(self, token: str) -> None:
        agents = self.server.api(token).get("/v1/agents")["data"]
        expect_in(self.server.bootstrap["agentId"], [agent["id"] for agent in agents])

    def expect_refused(self, token: str, reason: str = "") -> None:
        """Expects a 401 that mentions `reason`, which rules out a 401 caused by another flaw in the token."""
        expect_in(reason, str(expect_refusal(401, lambda: self.server.api(token).get("/v1/agents"))))


@contextmanager
def start_fixture(binary: Path) -> Iterator[Fixture]:
    with Provider() as provider, Server(binary, {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK}) as server:
        fixture = Fixture(server, server.sign_in(), provider)
        fixture.register(
            provider,
            {"claims": {"sub": "deployer"}, "role": "admin"},
            {"claims": {"sub": "reader"}, "role": "viewer"},
            {"claims": {"sub": "job:*"}, "scopes": ["agent:config:read"], "agentId": server.bootstrap["agentId"]},
        )
        yield fixture
