"""The official MCP conformance suite. The scenarios left out need that suite's own test tools, prompts or resources."""

import json

from tools.e2e.clients.fixture import Fixture
from tools.e2e.clients.key_proxy import key_proxy
from tools.e2e.clients.sandbox import sandbox
from tools.harness import Report, expect_equal

CHECKS_BY_SCENARIO = {
    "server-initialize": ["server-initialize"],
    "ping": ["ping"],
    "tools-list": ["tools-list"],
    "dns-rebinding-protection": ["localhost-host-rebinding-rejected", "localhost-host-valid-accepted"],
}


def check(report: Report, fixture: Fixture) -> None:
    for endpoint in fixture.endpoints:
        with key_proxy(endpoint.url, fixture.new_key(endpoint)["key"]) as url:
            for scenario, checks in CHECKS_BY_SCENARIO.items():
                with report.check(f"Conformance, {endpoint.kind}: {scenario}"):
                    expect_equal(_outcomes(url, scenario), dict.fromkeys(checks, "SUCCESS"))


def _outcomes(url: str, scenario: str) -> dict[str, str]:
    """Reads the saved results, since the exit status is also 0 for warnings and skipped checks."""
    with sandbox() as box:
        box.run("conformance", "server", "--url", url, "--scenario", scenario, "--output-dir", "results")
        [results] = box.project.glob("results/**/checks.json")
        return {outcome["id"]: outcome["status"] for outcome in json.loads(results.read_text())}
