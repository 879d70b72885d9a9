"""Gemini CLI, set up by `keyward connect`."""

import json
import re

from tools.e2e.clients.client_env import ClientEnv, check_each_endpoint
from tools.e2e.clients.fixture import Fixture
from tools.harness import Report, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    check_each_endpoint(report, fixture, "Gemini CLI", "Connected, and not once the key is revoked", _connects)


def _connects(client_env: ClientEnv) -> None:
    def status() -> list[str]:
        listing = client_env.run_shell("gemini mcp list")
        return re.findall(rf"{re.escape(client_env.endpoint.url)} \(http\) - (\w+)", listing) or [listing]

    # Gemini CLI connects only in a folder that its user trusts; this file marks the folder as trusted.
    (client_env.home / ".gemini").mkdir()
    (client_env.home / ".gemini/trustedFolders.json").write_text(json.dumps({str(client_env.project): "TRUST_FOLDER"}))
    client_env.run_shell(client_env.setup("gemini-cli")["snippet"])
    expect_equal(status(), ["Connected"])
    client_env.revoke()
    expect_equal(status(), ["Disconnected"])
