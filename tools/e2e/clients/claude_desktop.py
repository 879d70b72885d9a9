"""The mcp-remote bridge, started with the command that `keyward connect claude-desktop` prints."""

import json

from tools.e2e.clients.client_env import CLIENT_INFO, ClientEnv, check_each_endpoint
from tools.e2e.clients.fixture import Fixture, expect_tools
from tools.e2e.clients.sandbox import NODE_MODULES
from tools.harness import Report, expect


def check(report: Report, fixture: Fixture) -> None:
    check_each_endpoint(report, fixture, "Claude Desktop", "its command lists the key's tools", _lists_tools)


def _lists_tools(client_env: ClientEnv) -> None:
    [server] = json.loads(client_env.setup("claude-desktop")["snippet"])["mcpServers"].values()
    # npx prefers a project's own copy, so the command runs offline and on the pinned version.
    (client_env.project / "node_modules").symlink_to(NODE_MODULES)
    init_params = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": CLIENT_INFO}
    messages = [
        {"id": 1, "method": "initialize", "params": init_params},
        {"method": "notifications/initialized"},
        {"id": 2, "method": "tools/list"},
    ]
    expect(not any(" " in word for word in server["args"]), "on Windows, Claude Desktop splits arguments at spaces")
    expect_tools(
        client_env.json_rpc([server["command"], *server["args"]], messages, server["env"]), client_env.endpoint
    )
