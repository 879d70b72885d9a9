"""Parallel tool calls when the access token has expired, which can make an SDK refresh several times at once."""

from dataclasses import replace

from tools.e2e.clients import fixture as clients
from tools.e2e.oauth.clock import Clock, movable_clock
from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.fixture import Fixture, start_browser
from tools.harness import Report, expect, expect_equal, expect_refusal

CALLS = 10
# Longer than an access token lasts, and so also longer than a used refresh token keeps working.
PAST_EXPIRY_SECONDS = 61 * 60


def check(report: Report, fixture: Fixture) -> None:
    with (
        movable_clock() as clock,
        clients.start_fixture(fixture.keyward.server.binary, **clock.env) as keyward,
        start_browser(keyward.server, keyward.server.url, fixture.chromium) as browser,
    ):
        own = replace(fixture, keyward=keyward, browser=browser)
        for sdk, endpoint in zip(own.sdks, keyward.endpoints, strict=True):
            with report.check(f"{sdk}: {CALLS} parallel calls after the token expires work, and the grant lives on"):
                _outlives_expiry(Connector(own, sdk, endpoint, f"{sdk}, in parallel"), clock)


def _outlives_expiry(connector: Connector, clock: Clock) -> None:
    connector.connect()
    grant_id = connector.grant()["id"]
    # The SDK connects first. Otherwise its handshake would refresh the token before the calls start.
    connector.sdk.request("open_session")
    try:
        # The second round shows that the SDK was left with a refresh token that still works an hour later.
        for _ in range(2):
            _expire_access_token(connector, clock)
            _call_in_parallel(connector)
            connector.expect_exchanges(f"POST {connector.path} 401", "POST /oauth/token 200")
            _call_in_parallel(connector)
            expect_equal(set(connector.expect_exchanges()), {f"POST {connector.path} 200"})
    finally:
        connector.sdk.request("close_session")
    _expire_access_token(connector, clock)
    connector.expect_agent()
    connector.expect_exchanges(f"POST {connector.path} 401", "POST /oauth/token 200")
    expect_equal(connector.grant()["id"], grant_id)


def _expire_access_token(connector: Connector, clock: Clock) -> None:
    """Only the server's clock moves, so the SDK learns of the expiry from a 401."""
    api = connector.fixture.keyward.server.api(connector.sdk.request("credentials")["access_token"])
    ping = {"jsonrpc": "2.0", "id": 1, "method": "ping"}
    api.post(connector.path, ping)
    clock.advance(PAST_EXPIRY_SECONDS)
    expect_refusal(401, lambda: api.post(connector.path, ping))
    connector.sdk.request("take_exchanges")


def _call_in_parallel(connector: Connector) -> None:
    endpoint = connector.endpoint
    outcomes = connector.sdk.request(
        "call_in_parallel", count=CALLS, name=endpoint.read_tool, arguments=endpoint.agent_argument
    )
    if errors := [outcome["error"] for outcome in outcomes if "error" in outcome]:
        statuses = [grant["status"] for grant in connector.grants()]
        expect(False, f"{len(errors)} calls failed with {set(errors)}, and the grant is {statuses}")
    expect_equal(len(outcomes), CALLS)
    for outcome in outcomes:
        connector.fixture.keyward.expect_agent(outcome["result"])
