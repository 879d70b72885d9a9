"""The pages of the flow, under axe-core and at a phone's width."""

from tools.e2e.oauth.connector import Connector
from tools.e2e.oauth.stage import TYPESCRIPT, Stage
from tools.harness import Report, expect_equal


def check(report: Report, stage: Stage) -> None:
    def expect_no_fault(name: str) -> None:
        stage.person.ask("photograph", name=name)
        expect_equal(stage.person.ask("faults"), [])

    with report.check("the sign-in page has no fault"):
        stage.person.ask("forget_session")
        Connector(stage, TYPESCRIPT, stage.keyward.endpoints[0], "Helpdesk assistant").send_to_browser()
        expect_no_fault("sign-in")
    for endpoint in stage.keyward.endpoints:
        with report.check(f"the consent page for the {endpoint.kind} endpoint has no fault"):
            Connector(stage, TYPESCRIPT, endpoint, "Helpdesk assistant").open_consent()
            expect_no_fault(f"consent-{endpoint.kind}")
