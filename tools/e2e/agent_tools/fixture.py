"""The suite's fixture: a server with a scripted model, the MCP servers, and a browser."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.agent_tools import model, upstream
from tools.e2e.agent_tools.upstream import HERE, Upstream
from tools.e2e.oauth.driver import Driver, start_driver
from tools.harness import Api, Json, Server, eventually, expect_equal
from tools.harness.listeners import LOOPBACK, WebServer, web_server


@dataclass(frozen=True)
class Agent:
    """An agent on the scripted model, and a key that may use its tools."""

    id: str
    key: Json
    api: Api
    owner: Api

    @property
    def path(self) -> str:
        return f"/v1/agents/{self.id}"

    def give(self, *tools: tuple[str, str], approval: str | None = None) -> None:
        """Each tool is an integration's id and a name."""
        choices = [{"integrationId": server, "name": name, "approval": approval} for server, name in tools]
        self.owner.request("PUT", f"{self.path}/tools", {"tools": choices})

    def start(self, *calls: tuple[str, Json], wait: bool = True) -> Json:
        return self.api.post(f"{self.path}/chat", {"message": json.dumps(calls), "wait": wait})

    def ended(self, run: Json) -> Json:
        """Waits for the run to end, and returns it as the owner sees it."""

        def poll() -> Json:
            current = self.owner.get(f"{self.path}/runs/{run['id']}")
            return current if current["status"] in {"completed", "failed"} else None

        return eventually("the run to end", poll, 30)

    def results(self, *calls: tuple[str, Json]) -> list[Json]:
        """The text of each call's result, or its error."""
        run = self.start(*calls)
        expect_equal(run["status"], "completed")
        return [result.get("result", result) for result in json.loads(run["reply"])]


@dataclass(frozen=True)
class Fixture:
    server: Server
    owner: Api
    model: WebServer
    everything: Upstream
    shop: Upstream
    example_agent: Upstream
    browser: Driver

    def connect(self, name: str, url: str, **fields: Json) -> str:
        return str(self.owner.post("/v1/integrations", {"type": "mcp", "name": name, "url": url, **fields})["id"])

    def new_agent(self, name: str) -> Agent:
        model_id = self.owner.post("/v1/integrations", {"type": "openai", "url": self.model.url, "model": "m"})["id"]
        return self.with_new_key(self.owner.post("/v1/agents", {"name": name, "integrationId": model_id})["id"])

    def with_new_key(self, agent_id: str) -> Agent:
        fields = {"name": "Help widget", "scopes": ["agent:trigger", "agent:tools:call"], "externalId": "customer-7"}
        key = self.owner.post(f"/v1/agents/{agent_id}/api-keys", fields)
        return Agent(agent_id, key, self.server.api(key["key"]), self.owner)


@contextmanager
def start_fixture(binary: Path, chromium: str, screenshots: Path | None) -> Iterator[Fixture]:
    with ExitStack() as stack:
        enter = stack.enter_context
        upstreams = [enter(start()) for start in (upstream.everything, upstream.shop, upstream.example_agent)]
        server = enter(Server(binary, {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK}))
        config = {
            "url": server.url,
            "owner": {"email": server.bootstrap["ownerEmail"], "password": server.bootstrap["ownerPassword"]},
            "chromium": chromium,
            "output": screenshots and str(screenshots.resolve()),
        }
        browser = enter(start_driver("node", HERE / "browser.ts", FIXTURE=json.dumps(config)))
        everything, shop, example_agent = upstreams
        yield Fixture(
            server, server.sign_in(), enter(web_server(model.answer)), everything, shop, example_agent, browser
        )
