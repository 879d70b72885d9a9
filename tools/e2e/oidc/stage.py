"""A server that trusts one provider. Each suite gets its own, so none uses up another's key fetches."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.oidc.provider import AUDIENCE, Provider
from tools.harness import Api, Json, Server, expect_in, refusal
from tools.harness.listeners import LOOPBACK


@dataclass(frozen=True)
class Stage:
    server: Server
    owner: Api
    provider: Provider

    def register(self, provider: Provider, *rules: Json, audience: str = AUDIENCE) -> None:
        """Without a `jwksUrl`, so the server has to find the keys by discovery."""
        self.owner.post("/v1/oidc_issuers", {"issuer": provider.url, "audience": audience, "rules": rules})

    def expect_accepted(self, token: str) -> None:
        agents = self.server.api(token).get("/v1/agents")["data"]
        expect_in(self.server.founding["agentId"], [agent["id"] for agent in agents])

    def expect_refused(self, token: str, reason: str = "") -> None:
        """The reason tells the intended 401 from one that some other flaw of the token caused."""
        expect_in(reason, str(refusal(401, lambda: self.server.api(token).get("/v1/agents"))))


@contextmanager
def set_stage(binary: Path) -> Iterator[Stage]:
    with Provider() as provider, Server(binary, {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK}) as server:
        stage = Stage(server, server.sign_in(), provider)
        stage.register(
            provider,
            {"claims": {"sub": "deployer"}, "role": "admin"},
            {"claims": {"sub": "reader"}, "role": "viewer"},
            {"claims": {"sub": "job:*"}, "scopes": ["agent:config:read"], "agentId": server.founding["agentId"]},
        )
        yield stage
