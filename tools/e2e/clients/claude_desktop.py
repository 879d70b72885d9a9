"""The mcp-remote bridge that `keyward connect` has Claude Desktop start."""

import json

from tools.e2e.clients.desk import CLIENT_INFO, Desk, check_each_endpoint
from tools.e2e.clients.sandbox import NODE_MODULES
from tools.e2e.clients.stage import Stage, expect_tools
from tools.harness import Report, expect


def check(report: Report, stage: Stage) -> None:
    check_each_endpoint(report, stage, "Claude Desktop", "its command lists the key's tools", _lists_tools)


def _lists_tools(desk: Desk) -> None:
    [server] = json.loads(desk.setup("claude-desktop")["snippet"])["mcpServers"].values()
    # npx prefers a project's own copy, so the command runs offline and on the pinned version.
    (desk.project / "node_modules").symlink_to(NODE_MODULES)
    greeting = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": CLIENT_INFO}
    messages = [
        {"id": 1, "method": "initialize", "params": greeting},
        {"method": "notifications/initialized"},
        {"id": 2, "method": "tools/list"},
    ]
    expect(not any(" " in word for word in server["args"]), "on Windows, Claude Desktop splits arguments at spaces")
    expect_tools(desk.converse([server["command"], *server["args"]], messages, server["env"]), desk.endpoint)
