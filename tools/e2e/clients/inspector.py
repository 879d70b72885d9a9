"""The MCP Inspector's command line."""

import json

from tools.e2e.clients.fixture import Endpoint, Fixture, content_of, expect_tools
from tools.e2e.clients.sandbox import NODE_MODULES, sandbox
from tools.harness import Json, Report, expect_in


def check(report: Report, fixture: Fixture) -> None:
    for endpoint in fixture.endpoints:
        name, key = f"Inspector, {endpoint.kind}", fixture.new_key(endpoint)["key"]
        with report.check(f"{name}: the `keyward connect` line lists the key's tools"), sandbox() as box:
            # npx prefers a project's own copy, so the line runs offline and on the pinned version.
            (box.project / "node_modules").symlink_to(NODE_MODULES)
            expect_tools(json.loads(box.run_shell(fixture.snippet("inspector", endpoint, key))), endpoint)
        with report.check(f"{name}: --strict finds the schemas portable"):
            expect_tools(_inspect(endpoint, key, "--method", "tools/list", "--strict"), endpoint)
        with report.check(f"{name}: {endpoint.read_tool} returns the agent"):
            fixture.expect_agent(_call(endpoint, key, endpoint.read_tool))
        with report.check(f"{name}: trigger_agent returns the agent's reply"):
            run = content_of(_call(endpoint, key, "trigger_agent", message="Hello from the Inspector"))
            expect_in("Hello from the Inspector", run["reply"])


def _call(endpoint: Endpoint, key: str, tool: str, **arguments: str) -> Json:
    encoded = json.dumps(endpoint.agent_argument | arguments)
    return _inspect(endpoint, key, "--method", "tools/call", "--tool-name", tool, "--tool-args-json", encoded)


def _inspect(endpoint: Endpoint, key: str, *options: str) -> Json:
    # With --stored-auth-only a 401 fails at once, instead of waiting for a sign-in in a browser.
    connection = ["--transport", "http", "--stored-auth-only", "--header", f"Authorization: Bearer {key}"]
    with sandbox() as box:
        return json.loads(box.run("mcp-inspector", "--cli", endpoint.url, *connection, *options))
