"""An OAuth client application that starts with only an endpoint's URL, and the steps of its flow."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from tools.e2e.clients.fixture import Endpoint
from tools.e2e.oauth.fixture import Fixture
from tools.harness import Json, expect, expect_equal, expect_in


class Connector:
    """`name` must be unique, since grants are found by it. Each SDK runs one connector at a time."""

    def __init__(
        self,
        fixture: Fixture,
        sdk: str,
        endpoint: Endpoint,
        name: str,
        *,
        mode: str = "auto",
        auth_method: str = "none",
        document: str | None = None,
    ) -> None:
        self.fixture, self.sdk, self.endpoint, self.name = fixture, fixture.sdks[sdk], endpoint, name
        self.path = urlsplit(endpoint.url).path
        self.callback = f"{fixture.site.url}/callback"
        options = {"url": endpoint.url, "name": name, "callback": self.callback, "mode": mode}
        self.sdk.request("configure", **options, auth_method=auth_method, document=document)
        self.sdk.request("take_exchanges")

    def call(self, tool: str | None = None, **arguments: str) -> Json:
        """Calls a tool. Returns `result`, or the authorization URL as `authorize` if the SDK needs consent."""
        name = tool or self.endpoint.read_tool
        return self.sdk.request("call", name=name, arguments=self.endpoint.agent_argument | arguments)

    def expect_agent(self) -> None:
        outcome = self.call()
        if "result" not in outcome:
            expect(False, f"the SDK asks for consent, after {self.sdk.request('take_exchanges')}")
        self.fixture.keyward.expect_agent(outcome["result"])

    def expect_exchanges(self, *expected: str) -> list[str]:
        """Checks that the SDK's requests since the last check include `expected`, in order. Returns all of them."""
        seen: list[str] = self.sdk.request("take_exchanges")
        rest = iter(seen)
        expect(all(exchange in rest for exchange in expected), f"expected {expected} among {seen}")
        return seen

    def send_to_browser(self, tool: str | None = None, **arguments: str) -> Json:
        """Makes a call that needs consent, and returns the page that the browser then shows."""
        outcome = self.call(tool, **arguments)
        expect("authorize" in outcome, f"the SDK did not ask for consent: {outcome}")
        self.fixture.browser.request("navigate_from", site=self.fixture.site.url, url=outcome["authorize"])
        return self.fixture.browser.request("read_page")

    def open_consent(self, tool: str | None = None, **arguments: str) -> Json:
        if self.send_to_browser(tool, **arguments)["asksToSignIn"]:
            self.fixture.browser.request("sign_in")
        page = self.fixture.browser.request("read_page")
        expect_in(self.name, page["text"])
        return page

    def submit_consent(self, button: str, tick: Sequence[str] = (), **fields: str) -> str | None:
        """Submits the consent form, passes the redirect to the SDK, and returns the SDK's OAuth error, if any."""
        url = self.fixture.browser.request("submit_consent", button=button, tick=tick, fields=fields)
        if not url.startswith(self.callback):
            expect(False, f"the browser stayed at {url}: {self.fixture.browser.request('read_page')['text']}")
        error: str | None = self.sdk.request("finish", url=url)
        return error

    def allow(self, tick: Sequence[str] = (), **fields: str) -> None:
        expect_equal(self.submit_consent("Allow", tick, **fields), None)

    def connect(self, tick: Sequence[str] = ()) -> None:
        self.open_consent()
        self.allow(tick)
        self.expect_agent()

    def expect_refresh(self, prefix: str = "") -> None:
        before = self.sdk.request("credentials")
        self.sdk.request("invalidate_access_token")
        self.sdk.request("take_exchanges")
        self.expect_agent()
        self.expect_exchanges(f"POST {prefix}/oauth/token 200", f"POST {self.path} 200")
        after = self.sdk.request("credentials")
        for token in ("access_token", "refresh_token"):
            expect(after[token] and after[token] != before[token], f"the {token} did not change")

    def grants(self) -> list[Json]:
        keys = self.fixture.keyward.owner.get("/v1/api_keys?limit=100")["data"]
        return [key for key in keys if key.get("oauthClient") and key["name"] == self.name]

    def grant(self) -> Json:
        """Returns the only active grant."""
        active = [grant for grant in self.grants() if grant["status"] == "active"]
        expect(len(active) == 1, f"expected one active grant, got {self.grants()}")
        return active[0]
