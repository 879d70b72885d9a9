"""Checks the sign-in and consent pages with axe-core and at a phone's width."""

from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.fixture import TYPESCRIPT, Fixture
from tools.harness import Report, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    def expect_no_issues(name: str) -> None:
        fixture.browser.request("screenshot", name=name)
        expect_equal(fixture.browser.request("issues"), [])

    with report.check("the sign-in page passes the page checks"):
        fixture.browser.request("clear_cookies")
        Connector(fixture, TYPESCRIPT, fixture.keyward.endpoints[0], "Helpdesk assistant").send_to_browser()
        expect_no_issues("sign-in")
    for endpoint in fixture.keyward.endpoints:
        with report.check(f"the consent page for the {endpoint.kind} endpoint passes the page checks"):
            Connector(fixture, TYPESCRIPT, endpoint, "Helpdesk assistant").open_consent()
            expect_no_issues(f"consent-{endpoint.kind}")
