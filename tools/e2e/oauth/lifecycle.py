"""A grant's lifecycle, from a bare URL to its revocation, for each SDK on each endpoint."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.fixture import Fixture
from tools.harness import Report, expect, expect_equal, expect_in


def check(report: Report, fixture: Fixture) -> None:
    for sdk in fixture.sdks:
        for endpoint in fixture.keyward.endpoints:
            connector = Connector(fixture, sdk, endpoint, f"{sdk} on the {endpoint.kind} endpoint")
            failed_before = report.failed
            for check_name, step in STEPS.items():
                with report.check(f"{sdk}, {endpoint.kind}: {check_name}"):
                    step(connector)
                # Each step builds on the one before it.
                if report.failed > failed_before:
                    break


def _discover(connector: Connector) -> None:
    connector.fixture.browser.request("clear_cookies")
    page = connector.send_to_browser()
    connector.expect_exchanges(
        f"POST {connector.path} 401",
        f"GET /.well-known/oauth-protected-resource{connector.path} 200",
        "GET /.well-known/oauth-authorization-server 200",
        "POST /oauth/register 201",
    )
    expect(page["asksToSignIn"], f"there is no sign-in form: {page['text']}")


def _sign_in(connector: Connector) -> None:
    connector.fixture.browser.request("sign_in")
    page = connector.fixture.browser.request("read_page")
    expect_in(connector.name, page["text"])
    expect_in(str(urlsplit(connector.callback).hostname), page["text"])
    expect(page["ticked"] and all("read" in scope.split(":") for scope in page["ticked"]), f"ticked: {page['ticked']}")


def _allow(connector: Connector) -> None:
    ticked = connector.fixture.browser.request("read_page")["ticked"]
    expiry = (datetime.now(UTC) + timedelta(days=30)).date().isoformat()
    connector.allow(spendCapCredits="40", expiresAt=expiry)
    grant = connector.grant()
    expect_equal((sorted(grant["scopes"]), grant["spendCapCredits"]), (sorted(ticked), 40))
    expect_in(expiry, grant["expiresAt"])


def _find_in_console(connector: Connector) -> None:
    expect_in(connector.name, connector.fixture.browser.request("key_row", id=connector.grant()["id"]))


def _revoke(connector: Connector) -> None:
    connector.fixture.browser.request("revoke", id=connector.grant()["id"])
    expect_in("authorize", connector.call())
    seen = connector.expect_exchanges(f"POST {connector.path} 401", "POST /oauth/token 400")
    expect(f"POST {connector.path} 200" not in seen, f"a request got through: {seen}")


STEPS = {
    "a bare URL leads through discovery and registration to the sign-in form": _discover,
    "consent names the client and the redirect's host, and starts read-only": _sign_in,
    "Allow creates a key with the scopes, cap and expiry on the form": _allow,
    "a tool call returns the agent": Connector.expect_agent,
    "the console lists the grant under the client's name": _find_in_console,
    "the SDK refreshes by itself, and both tokens change": Connector.expect_refresh,
    "revoked in the console, the next call and the refresh are refused": _revoke,
}
