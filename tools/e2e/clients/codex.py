"""Codex, set up by `keyward connect`."""

from tools.e2e.clients.desk import CLIENT_INFO, Desk, check_each_endpoint
from tools.e2e.clients.stage import Stage
from tools.harness import Report, expect_equal, expect_in


def check(report: Report, stage: Stage) -> None:
    check_each_endpoint(report, stage, "Codex", "lists the key's tools, and none once it is revoked", _lists_tools)


def _lists_tools(desk: Desk) -> None:
    def tools() -> list[str]:
        # `codex mcp list` only reads the file. The server behind its IDE extension connects, and needs no login.
        messages = [
            {"id": 1, "method": "initialize", "params": {"clientInfo": CLIENT_INFO}},
            {"method": "initialized"},
            {"id": 2, "method": "mcpServerStatus/list", "params": {}},
        ]
        [server] = desk.converse(["codex", "app-server"], messages, {})["data"]
        return sorted(server["tools"])

    setup = desk.setup("codex")
    expect_in("~/.codex/config.toml", setup["instructions"])
    (desk.home / ".codex").mkdir()
    (desk.home / ".codex/config.toml").write_text(setup["snippet"])
    expect_equal(tools(), sorted(desk.endpoint.tools))
    desk.revoke()
    expect_equal(tools(), [])
