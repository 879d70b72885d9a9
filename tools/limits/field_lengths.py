"""Limits on field lengths, which count characters and not bytes."""

import json

from tools.harness import Json, expect, expect_in
from tools.harness.listeners import mail_server, web_server
from tools.limits.fixture import Drill, model

# The most that still fits in a body.
FAR_ABOVE = 500_000


def check(drill: Drill) -> None:
    with (
        model() as (model_url, _),
        mail_server() as relay,
        web_server(lambda _: (201, {"sid": "SM1"})) as twilio,
        drill.fixture() as fixture,
    ):
        agent_id = fixture.agent(model_url)
        smtp = fixture.make("integrations", type="smtp", url=relay.url)["id"]
        sms = fixture.make("integrations", type="twilio", url=twilio.url, accountSid="AC" + "0" * 32, secret="mock")[
            "id"
        ]
        fixture.make("inboxes", agentId=agent_id, address="ada@example.test", integrationId=smtp)
        fixture.make("inboxes", agentId=agent_id, channel="sms", address="+12025550100", integrationId=sms)
        mail = {"agentId": agent_id, "to": "kim@example.test", "subject": "Hello", "body": "Hello"}
        agent = f"/v1/agents/{agent_id}"
        fields: list[tuple[str, str, Json, str, int]] = [
            ("a chat message", f"POST {agent}/chat", {}, "message", 100_000),
            ("a mail's body", "POST /v1/messages", mail, "body", 100_000),
            ("an SMS", "POST /v1/messages", {"agentId": agent_id, "to": "+12025550143"}, "body", 1_600),
            ("a subject", "POST /v1/messages", mail, "subject", 900),
            ("instructions", f"PATCH {agent}", {}, "instructions", 100_000),
            ("an agent's name", f"PATCH {agent}", {}, "name", 200),
            ("a key's name", "POST /v1/api_keys", {}, "name", 200),
            ("a description", f"PATCH {agent}", {}, "description", 2_000),
            ("a tone", f"PATCH {agent}", {}, "tone", 2_000),
        ]
        for what, line, rest, field, limit in fields:
            with drill.check(f"{what} may have {limit:,} characters, and no more"):
                fixture.owner.call(line, _encoded({**rest, field: "é" * limit})).accepted()
                # A longer SMS would also exceed the limit for any message, and the error could name that limit.
                for length in [limit + 1, 100_000 if what == "an SMS" else FAR_ABOVE]:
                    fixture.owner.call(line, _encoded({**rest, field: "é" * length})).refused(400, str(limit))

        with drill.check("over MCP too, a message may have 100,000 characters, and no more"):
            results = {}
            for length in [100_000, 100_001]:
                call = {"name": "trigger_agent", "arguments": {"agentId": agent_id, "message": "é" * length}}
                message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": call}
                results[length] = fixture.owner.call("POST /v1/mcp", _encoded(message)).accepted()["result"]
            expect(not results[100_000].get("isError") and results[100_001]["isError"], f"got {results}")
            expect_in("100000", results[100_001]["content"][0]["text"].replace(",", ""))


def _encoded(body: Json) -> bytes:
    return json.dumps(body, ensure_ascii=False).encode()
