"""A key with `confirmation: approval`, in Claude Code and in a client on the protocol revision of March 2025."""

import json
import re
from collections.abc import Callable
from pathlib import Path

from tools.e2e.agent_tools.fixture import Fixture
from tools.e2e.clients.claude_model import claude_model
from tools.e2e.clients.claude_print import run_alone
from tools.e2e.clients.sandbox import closed_proxy, sandbox
from tools.harness import Json, Report, expect, expect_equal, expect_in, expect_refusal
from tools.harness.listeners import web_server

MESSAGE = "Close ticket 7"


def check(report: Report, fixture: Fixture) -> None:
    with web_server(lambda _: (200, {"reply": "Ticket 7 is closed."})) as service:
        service_id = fixture.owner.post("/v1/integrations", {"type": "http", "url": service.url})["id"]
        agent_id = fixture.owner.post("/v1/agents", {"name": "Tickets", "integrationId": service_id})["id"]

        def new_key() -> Json:
            flags = ["--agent", agent_id, "--scopes", "agent:trigger", "--confirmation", "approval"]
            return fixture.server.command("keys", "create", "--name", "Editor", *flags)

        def ask_approve_and_repeat(key: Json, trigger: Callable[[], str]) -> None:
            before, refusal = len(service.requests), trigger()
            found = re.search(r"approval_required: .* (http://\S+/(approval_\w+))", refusal)
            expect(found, f"the client got {refusal!r}")
            url, approval_id = found.groups() if found else ("", "")
            expect_refusal(403, lambda: fixture.server.api(key["key"]).post(f"/v1/approvals/{approval_id}/approve"))
            expect_equal(len(service.requests), before)
            expect_in(MESSAGE, fixture.browser.request("visit", path=url, screenshot="approval-of-key"))
            fixture.browser.request("submit", button="Approve")
            expect_in("Ticket 7 is closed.", trigger())
            expect_equal(len(service.requests), before + 1)

        with (
            report.check("Claude Code gets the approval's address, cannot approve, and passes once a person has"),
            sandbox() as box,
            closed_proxy() as proxy,
            claude_model(MESSAGE) as model,
        ):
            key = new_key()
            box.run_shell(
                fixture.server.command("connect", "claude-code", "--key", key["key"], "--agent", agent_id)["snippet"]
            )
            tool = "mcp__keyward-agent__trigger_agent"
            ask_approve_and_repeat(key, lambda: run_alone(box, model | proxy, tool)["result"])

        with report.check("so does the TypeScript SDK 1.x on revision 2025-03-26, and it passes only once"):
            key = new_key()
            url = f"{fixture.server.url}/v1/agents/{agent_id}/mcp"
            ask_approve_and_repeat(key, lambda: _trigger_on_old_revision(url, key))
            expect_in("approval_required", _trigger_on_old_revision(url, key))


def _trigger_on_old_revision(url: str, key: Json) -> str:
    with sandbox() as box:
        output = box.run("node", Path(__file__).with_name("old_client.mjs"), url, MESSAGE, KEYWARD_KEY=key["key"])
    seen = json.loads(output)
    expect_equal(seen["revision"], "2025-03-26")
    return str(seen["text"])
