"""Codex, set up by `keyward connect`."""

from tools.e2e.clients.client_env import CLIENT_INFO, ClientEnv, check_each_endpoint
from tools.e2e.clients.fixture import Fixture
from tools.harness import Report, expect_equal, expect_in


def check(report: Report, fixture: Fixture) -> None:
    check_each_endpoint(report, fixture, "Codex", "lists the key's tools, and none after revocation", _lists_tools)


def _lists_tools(client_env: ClientEnv) -> None:
    def tools() -> list[str]:
        # `codex mcp list` only reads the config file. `codex app-server` really connects, and needs no login.
        messages = [
            {"id": 1, "method": "initialize", "params": {"clientInfo": CLIENT_INFO}},
            {"method": "initialized"},
            {"id": 2, "method": "mcpServerStatus/list", "params": {}},
        ]
        [server] = client_env.json_rpc(["codex", "app-server"], messages, {})["data"]
        return sorted(server["tools"])

    setup = client_env.setup("codex")
    expect_in("~/.codex/config.toml", setup["instructions"])
    (client_env.home / ".codex").mkdir()
    (client_env.home / ".codex/config.toml").write_text(setup["snippet"])
    expect_equal(tools(), sorted(client_env.endpoint.tools))
    client_env.revoke()
    expect_equal(tools(), [])
