"""Keys that are made to be revoked, and each way of doing that."""

from collections.abc import Callable
from dataclasses import dataclass

from tools.faults.calls import Answer, call, expect_only
from tools.faults.stage import Site
from tools.harness import Server


@dataclass(frozen=True)
class Victim:
    site: Site
    id: str
    secret: str
    # A scope that it holds, and that does not let it read the agent.
    lesser_scope: str

    def ask(self, url: str) -> Answer:
        return call(url, self.secret, "GET", self.site.agent_path)

    def ask_everywhere(self) -> list[Answer]:
        return [self.ask(url) for url in [*(node.url for node in self.site.nodes), self.site.url]]

    def change(self, node: Server, method: str, action: str = "", **body: object) -> None:
        node.api(self.site.token).request(method, f"/v1/api_keys/{self.id}{action}", body or None)


def warm_victim(site: Site, number: int) -> Victim:
    """A key of either kind that has just worked on every node, so each remembers it."""
    path, scopes = [
        ("/v1/api_keys", ["read:agents", "read:contacts"]),
        (f"{site.agent_path}/api-keys", ["agent:config:read", "agent:activity:read"]),
    ][number % 2]
    key = site.owner.post(path, {"name": f"Victim {number}", "scopes": scopes})
    victim = Victim(site, key["id"], key["key"], scopes[1])
    expect_only(victim.ask_everywhere(), 200)
    return victim


@dataclass(frozen=True)
class Way:
    name: str
    revoke: Callable[[Victim, Server], object]
    refusal: int = 401


def _deactivate_in_grace(victim: Victim, node: Server) -> None:
    victim.change(node, "POST", "/rotate")
    expect_only([victim.ask(node.url)], 200)
    victim.change(node, "POST", "/deactivate")


# Seven, which shares no factor with the two kinds of key or the three nodes, so counting up meets every mix.
WAYS = [
    Way("deactivate", lambda victim, node: victim.change(node, "POST", "/deactivate")),
    Way("delete", lambda victim, node: victim.change(node, "DELETE")),
    Way("narrow", lambda victim, node: victim.change(node, "PATCH", scopes=[victim.lesser_scope]), 403),
    Way("rotate with no grace", lambda victim, node: victim.change(node, "POST", "/rotate", graceSeconds=0)),
    Way("deactivate during grace", _deactivate_in_grace),
    Way("keys revoke", lambda victim, node: node.command("keys", "revoke", victim.id)),
    Way("keys rotate", lambda victim, node: node.command("keys", "rotate", victim.id, "--grace-seconds", "0")),
]
