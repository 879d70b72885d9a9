"""Puts examples/mcp_agent.py behind a capped key: with the README's two commands, and with one form."""

import re
import shlex

from tools.e2e.agent_tools.fixture import Fixture
from tools.e2e.clients.sandbox import EXAMPLES
from tools.harness import Report, expect_equal, expect_in, run

README_URL = re.compile(r"https?://\S+/mcp")


def check(report: Report, fixture: Fixture) -> None:
    for readme in (EXAMPLES.parent / "README.md", EXAMPLES / "README.md"):
        with report.check(
            f"the two commands in {readme.relative_to(EXAMPLES.parent)} give a key that reaches the agent"
        ):
            connect, create_key = re.findall(r"^keyward (?:agents connect|keys create) .*", readme.read_text(), re.M)
            agent_id = _find(r"agent_\w{26}", _shell(fixture, README_URL.sub(fixture.example_agent.url, connect)))
            key = _find(r"ca_agt_\w+", _shell(fixture, create_key.replace("agent_01...", agent_id)))
            expect_in("You asked: Where is it?", _ask(fixture, agent_id, key))
            [metadata] = fixture.owner.get(f"/v1/agents/{agent_id}/api-keys")["data"]
            expect_equal((metadata["spendCapCredits"], metadata["spentCredits"]), (100, 1))

    with report.check("one form in the console gives a key whose cap holds, also across a restart of the agent"):
        browser = fixture.browser
        browser.request("visit", path="/console/agents")
        values = {"Name": "Published agent", "URL": fixture.example_agent.url, "Spend cap (credits)": "2"}
        agent_id = _find(r"agent_\w{26}", browser.request("submit", button="Connect existing agent", values=values))
        key = browser.request("new_key")
        browser.request("visit", screenshot="connected-agent")
        expect_in("You asked: Where is it?", _ask(fixture, agent_id, key))
        fixture.example_agent.restart()
        expect_in("You asked: Where is it?", _ask(fixture, agent_id, key))
        expect_in("spend_cap_reached", _ask(fixture, agent_id, key))


def _shell(fixture: Fixture, line: str) -> str:
    script = f'keyward() {{ {shlex.quote(str(fixture.server.binary))} "$@"; }}; {line}'
    return run(["/bin/sh", "-c", script], env=fixture.server.env, cwd=fixture.server.folder)


def _find(pattern: str, text: str) -> str:
    return str(re.findall(pattern, text)[0])


def _ask(fixture: Fixture, agent_id: str, key: str) -> str:
    params = {"name": "trigger_agent", "arguments": {"message": "Where is it?"}}
    request = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
    return str(fixture.server.api(key).post(f"/v1/agents/{agent_id}/mcp", request)["result"]["content"][0]["text"])
