"""Scope step-up, denied consent, and sign-out."""

from tools.e2e.clients.fixture import Endpoint, content_of
from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.fixture import PYTHON, Fixture
from tools.harness import Report, expect, expect_equal, expect_in


def check(report: Report, fixture: Fixture) -> None:
    for sdk, endpoint in zip(fixture.sdks, fixture.keyward.endpoints, strict=True):
        with report.check(f"{sdk}, {endpoint.kind}: a missing scope leads to a step-up, and then the call works"):
            _step_up(fixture, sdk, endpoint)
        with report.check(f"{sdk}, {endpoint.kind}: Deny reaches the SDK as access_denied, and creates no key"):
            connector = Connector(fixture, sdk, endpoint, f"{sdk}, denied")
            connector.open_consent()
            expect_equal(connector.submit_consent("Deny"), "access_denied")
            expect_equal(connector.grants(), [])
    # The TypeScript SDK has no call for this.
    with report.check(f"{PYTHON}: signing out revokes the grant"):
        connector = Connector(fixture, PYTHON, fixture.keyward.endpoints[0], f"{PYTHON}, signing out")
        connector.connect()
        expect_equal(connector.sdk.request("sign_out"), True)
        connector.expect_exchanges("POST /oauth/revoke 200")
        expect_equal([grant["status"] for grant in connector.grants()], ["revoked"])


def _step_up(fixture: Fixture, sdk: str, endpoint: Endpoint) -> None:
    [scope] = [scope for scope in endpoint.scopes if "trigger" in scope]
    connector = Connector(fixture, sdk, endpoint, f"{sdk}, stepping up")
    connector.connect()
    first = connector.grant()
    connector.open_consent("trigger_agent", message="May I?")
    connector.expect_exchanges(f"POST {connector.path} 403")
    fixture.browser.request("screenshot", name=f"step-up-{endpoint.kind}")
    connector.allow([scope])
    expect_in("Now I may", content_of(connector.call("trigger_agent", message="Now I may")["result"])["reply"])
    second = connector.grant()
    expect(second["id"] != first["id"], "the first grant was widened, not replaced")
    expect_equal(sorted(second["scopes"]), sorted([*first["scopes"], scope]))
