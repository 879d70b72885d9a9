"""Keys for the drills to revoke, and each way to revoke a key."""

from collections.abc import Callable
from dataclasses import dataclass

from tools.faults.calls import Response, call, expect_only
from tools.faults.fixture import Deployment
from tools.harness import Server


@dataclass(frozen=True)
class RevocableKey:
    deployment: Deployment
    id: str
    secret: str
    # One of the key's scopes, which is not enough to read the agent.
    lesser_scope: str

    def read_agent(self, url: str) -> Response:
        return call(url, self.secret, "GET", self.deployment.agent_path)

    def read_agent_everywhere(self) -> list[Response]:
        return [self.read_agent(url) for url in [*(node.url for node in self.deployment.nodes), self.deployment.url]]

    def change(self, node: Server, method: str, action: str = "", **body: object) -> None:
        node.api(self.deployment.token).request(method, f"/v1/api_keys/{self.id}{action}", body or None)


def cached_key(deployment: Deployment, number: int) -> RevocableKey:
    """Creates an account key or an agent key and uses it on every node, so that every node has it cached."""
    path, scopes = [
        ("/v1/api_keys", ["read:agents", "read:contacts"]),
        (f"{deployment.agent_path}/api-keys", ["agent:config:read", "agent:activity:read"]),
    ][number % 2]
    created = deployment.owner.post(path, {"name": f"Revocable {number}", "scopes": scopes})
    key = RevocableKey(deployment, created["id"], created["key"], scopes[1])
    expect_only(key.read_agent_everywhere(), 200)
    return key


@dataclass(frozen=True)
class Revocation:
    name: str
    revoke: Callable[[RevocableKey, Server], object]
    expected_status: int = 401


def _deactivate_in_grace(key: RevocableKey, node: Server) -> None:
    key.change(node, "POST", "/rotate")
    expect_only([key.read_agent(node.url)], 200)
    key.change(node, "POST", "/deactivate")


# Seven is coprime with the two kinds of key and the three nodes, so a counter covers every combination.
REVOCATIONS = [
    Revocation("deactivate", lambda key, node: key.change(node, "POST", "/deactivate")),
    Revocation("delete", lambda key, node: key.change(node, "DELETE")),
    Revocation("narrow", lambda key, node: key.change(node, "PATCH", scopes=[key.lesser_scope]), 403),
    Revocation("rotate with no grace", lambda key, node: key.change(node, "POST", "/rotate", graceSeconds=0)),
    Revocation("deactivate during grace", _deactivate_in_grace),
    Revocation("keys revoke", lambda key, node: node.command("keys", "revoke", key.id)),
    Revocation("keys rotate", lambda key, node: node.command("keys", "rotate", key.id, "--grace-seconds", "0")),
]
