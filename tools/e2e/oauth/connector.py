"""One application that knows only an endpoint's URL, and the steps that the suites take it through."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from tools.e2e.clients.stage import Endpoint
from tools.e2e.oauth.stage import Stage
from tools.harness import Json, expect, expect_equal, expect_in


class Connector:
    """`name` must be unique, since grants are found by it. An SDK plays one connector at a time."""

    def __init__(
        self,
        stage: Stage,
        sdk: str,
        endpoint: Endpoint,
        name: str,
        *,
        mode: str = "auto",
        auth_method: str = "none",
        document: str | None = None,
    ) -> None:
        self.stage, self.sdk, self.endpoint, self.name = stage, stage.sdks[sdk], endpoint, name
        self.path = urlsplit(endpoint.url).path
        self.callback = f"{stage.site.url}/callback"
        plan = {"url": endpoint.url, "name": name, "callback": self.callback, "mode": mode}
        self.sdk.ask("begin", **plan, auth_method=auth_method, document=document)
        self.sdk.ask("take_exchanges")

    def call(self, tool: str | None = None, **arguments: str) -> Json:
        """Gives `result`, or `authorize`: where the SDK sends its user instead."""
        name = tool or self.endpoint.read_tool
        return self.sdk.ask("call", name=name, arguments=self.endpoint.agent_argument | arguments)

    def expect_agent(self) -> None:
        outcome = self.call()
        if "result" not in outcome:
            expect(False, f"the SDK asks for consent, after {self.sdk.ask('take_exchanges')}")
        self.stage.keyward.expect_agent(outcome["result"])

    def expect_exchanges(self, *expected: str) -> list[str]:
        """These are among the SDK's requests since the last look, in this order. Gives them all."""
        seen: list[str] = self.sdk.ask("take_exchanges")
        rest = iter(seen)
        expect(all(exchange in rest for exchange in expected), f"expected {expected} among {seen}")
        return seen

    def send_to_browser(self, tool: str | None = None, **arguments: str) -> Json:
        """Makes a call that needs consent, and gives the page that the person meets."""
        outcome = self.call(tool, **arguments)
        expect("authorize" in outcome, f"the SDK did not ask for consent: {outcome}")
        self.stage.person.ask("arrive", site=self.stage.site.url, url=outcome["authorize"])
        return self.stage.person.ask("look")

    def open_consent(self, tool: str | None = None, **arguments: str) -> Json:
        if self.send_to_browser(tool, **arguments)["asksToSignIn"]:
            self.stage.person.ask("sign_in")
        page = self.stage.person.ask("look")
        expect_in(self.name, page["text"])
        return page

    def decide(self, button: str, tick: Sequence[str] = (), **fields: str) -> str | None:
        """Gives the OAuth error with which the SDK ends, if any."""
        url = self.stage.person.ask("decide", button=button, tick=tick, fields=fields)
        if not url.startswith(self.callback):
            expect(False, f"the browser stayed at {url}: {self.stage.person.ask('look')['text']}")
        error: str | None = self.sdk.ask("finish", url=url)
        return error

    def allow(self, tick: Sequence[str] = (), **fields: str) -> None:
        expect_equal(self.decide("Allow", tick, **fields), None)

    def connect(self, tick: Sequence[str] = ()) -> None:
        self.open_consent()
        self.allow(tick)
        self.expect_agent()

    def expect_refresh(self) -> None:
        before = self.sdk.ask("credentials")
        self.sdk.ask("spoil_access_token")
        self.sdk.ask("take_exchanges")
        self.expect_agent()
        self.expect_exchanges("POST /oauth/token 200", f"POST {self.path} 200")
        after = self.sdk.ask("credentials")
        for token in ("access_token", "refresh_token"):
            expect(after[token] and after[token] != before[token], f"the {token} did not change")

    def grants(self) -> list[Json]:
        keys = self.stage.keyward.owner.get("/v1/api_keys?limit=100")["data"]
        return [key for key in keys if key.get("oauthClient") and key["name"] == self.name]

    def grant(self) -> Json:
        """The one that is active."""
        active = [grant for grant in self.grants() if grant["status"] == "active"]
        expect(len(active) == 1, f"expected one active grant, got {self.grants()}")
        return active[0]
