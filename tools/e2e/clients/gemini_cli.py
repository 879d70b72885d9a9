"""Gemini CLI, set up by `keyward connect`."""

import json
import re

from tools.e2e.clients.desk import Desk, check_each_endpoint
from tools.e2e.clients.stage import Stage
from tools.harness import Report, expect_equal


def check(report: Report, stage: Stage) -> None:
    check_each_endpoint(report, stage, "Gemini CLI", "Connected, and not once the key is revoked", _connects)


def _connects(desk: Desk) -> None:
    def status() -> list[str]:
        listing = desk.paste("gemini mcp list")
        return re.findall(rf"{re.escape(desk.endpoint.url)} \(http\) - (\w+)", listing) or [listing]

    # Gemini CLI connects only in a folder that its user trusts; this file is the answer "yes".
    (desk.home / ".gemini").mkdir()
    (desk.home / ".gemini/trustedFolders.json").write_text(json.dumps({str(desk.project): "TRUST_FOLDER"}))
    desk.paste(desk.setup("gemini-cli")["snippet"])
    expect_equal(status(), ["Connected"])
    desk.revoke()
    expect_equal(status(), ["Disconnected"])
