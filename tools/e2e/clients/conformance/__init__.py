"""Every server scenario of the official MCP conformance suite, on both endpoints and each protocol version.

The authorization server's scenarios need a browser, so they are in the OAuth suite.
"""

from collections.abc import Mapping, Sequence

from tools.e2e.clients.conformance.cli import Outcome, list_scenarios, running
from tools.e2e.clients.conformance.exemptions import REASONS
from tools.e2e.clients.conformance.proxy import proxy
from tools.e2e.clients.conformance.stand_ins import ScriptedModel, StandIns
from tools.e2e.clients.conformance.verdict import problems_in
from tools.e2e.clients.fixture import Fixture
from tools.harness import Report, expect, expect_equal
from tools.harness.listeners import web_server

# The suite lists this in place of an extension's protocol versions.
EXTENSION = "extension"


def check(report: Report, fixture: Fixture) -> None:
    scenarios = list_scenarios("server")
    versions = sorted({version for versions in scenarios.values() for version in versions})
    seen = set(scenarios)
    model = ScriptedModel()
    with web_server(model) as service, fixture.another_agent(type="openai", url=service.url, model="mock") as agent:
        try:
            for endpoint in agent.endpoints:
                stand_ins = StandIns(agent, endpoint)
                with proxy(endpoint.url, stand_ins.key, stand_ins) as url:
                    for version in versions:
                        results = _run(url, version)
                        listed = [scenario for scenario in scenarios if version in scenarios[scenario]]
                        _judge(report, f"Conformance, {endpoint.kind}, {version}", listed, results)
                        seen |= {f"{name}:{outcome.check}" for name in results for outcome in results[name]}
        finally:
            model.released.set()
    with report.check("Conformance: every exemption names a scenario or a check that exists"):
        expect_equal(sorted(REASONS.keys() - seen), [])


def _run(url: str, version: str) -> dict[str, list[Outcome]]:
    # The extensions' scenarios run only when no version is given.
    selection = [] if version == EXTENSION else ["--spec-version", version]
    with running("server", "--url", url, "--suite", "all", *selection) as run:
        return run.outcomes_by_scenario


def _judge(report: Report, name: str, scenarios: Sequence[str], results: Mapping[str, Sequence[Outcome]]) -> None:
    def expect_no_problems(*scenarios: str) -> None:
        expect_equal([scenario for scenario in scenarios if scenario not in results], [])
        problems = [problem for scenario in scenarios for problem in problems_in(scenario, results[scenario])]
        expect(not problems, "; ".join(problems))

    for scenario in scenarios:
        if scenario not in REASONS:
            with report.check(f"{name}: {scenario}"):
                expect_no_problems(scenario)
    if exempt := [scenario for scenario in scenarios if scenario in REASONS]:
        with report.check(f"{name}: the exempt scenarios ({len(exempt)}) still do not pass, and get valid replies"):
            expect_no_problems(*exempt)
