"""The programs and files in examples/."""

import json
import os
import time
import tomllib

from tools.e2e.clients.fixture import Endpoint, Fixture, expect_tools
from tools.e2e.clients.sandbox import EXAMPLES, sandbox
from tools.harness import Api, ApiError, Json, Report, expect, expect_equal, expect_in


def check(report: Report, fixture: Fixture) -> None:
    with report.check("http_agent.py: answers from the conversation's messages"):
        _agent_follows_a_conversation(fixture)
    with report.check("http_agent.py: refuses a missing or wrong signature"):
        _agent_refuses(fixture, {})
        forged = {"webhook-id": "run_1", "webhook-timestamp": str(int(time.time())), "webhook-signature": "v1,AAAA"}
        _agent_refuses(fixture, forged)
    with report.check("ide/: every file parses and names the server"):
        _ide_files_parse()
    for endpoint in fixture.endpoints:
        key = fixture.new_key(endpoint)["key"]
        with report.check(f"json_rpc.sh, {endpoint.kind}: lists the key's tools and calls {endpoint.read_tool}"):
            expect_tools(_json_rpc(endpoint, key), endpoint)
            fixture.expect_agent(_json_rpc(endpoint, key, endpoint.read_tool, json.dumps(endpoint.agent_argument)))
        _check_rmcp_client(report, fixture, endpoint, key)


def _agent_follows_a_conversation(fixture: Fixture) -> None:
    chat = f"/v1/agents/{fixture.agent_id}/chat"
    first = fixture.owner.post(chat, {"message": "Grüezi"})
    expect_equal(first["reply"], "Message 1 from you says: Grüezi")
    second = fixture.owner.post(chat, {"message": "Still there?", "conversationId": first["conversationId"]})
    expect_equal(second["reply"], "Message 2 from you says: Still there?")


def _agent_refuses(fixture: Fixture, headers: dict[str, str]) -> None:
    status = 200
    try:
        Api(fixture.agent_service_url).request("POST", "/", {"messages": [{"role": "user", "content": "Hi"}]}, headers)
    except ApiError as refusal:
        status = refusal.status
    expect_equal(status, 401)


def _ide_files_parse() -> None:
    files = list(EXAMPLES.glob("ide/*/*"))
    expect(files, "examples/ide has no files")
    for file in files:
        text = file.read_text()
        config = tomllib.loads(text) if file.suffix == ".toml" else json.loads(text)
        expect_in("keyward", config.get("mcpServers") or config.get("mcp_servers") or config["servers"])


def _json_rpc(endpoint: Endpoint, key: str, *arguments: str) -> Json:
    with sandbox() as box:
        reply = box.run(EXAMPLES / "json_rpc.sh", *arguments, KEYWARD_MCP_URL=endpoint.url, KEYWARD_KEY=key)
    return json.loads(reply)["result"]


def _check_rmcp_client(report: Report, fixture: Fixture, endpoint: Endpoint, key: str) -> None:
    name = f"rmcp_client, {endpoint.kind}: lists the key's tools and reads the agent"
    program = fixture.server.binary.parent / "examples/rmcp_client"
    missing = f"{program} is missing: build it with cargo build --examples"
    if not program.exists() and os.environ.get("CI") != "true":
        report.skip(name, missing)
        return
    with report.check(name), sandbox() as box:
        expect(program.exists(), missing)
        names, brace, rest = box.run(program, endpoint.url, KEYWARD_KEY=key).partition("{")
        expect_equal(sorted(names.split()), sorted(endpoint.tools))
        content = json.loads(brace + rest)
        # The first read-only tool returns a list of agents on the account endpoint, and one agent on the agent's.
        [agent] = content.get("data", [content])
        expect_equal((agent["id"], agent["name"]), (fixture.agent_id, fixture.agent()["name"]))
