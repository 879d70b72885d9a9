"""The programs and files in examples/."""

import json
import os
import time
import tomllib

from tools.e2e.clients.sandbox import EXAMPLES, sandbox
from tools.e2e.clients.stage import Endpoint, Stage, expect_tools
from tools.harness import Api, ApiError, Json, Report, expect, expect_equal, expect_in


def check(report: Report, stage: Stage) -> None:
    with report.check("http_agent.py: answers from the conversation's messages"):
        _agent_follows_a_conversation(stage)
    with report.check("http_agent.py: refuses a missing or wrong signature"):
        _agent_refuses(stage, {})
        forged = {"webhook-id": "run_1", "webhook-timestamp": str(int(time.time())), "webhook-signature": "v1,AAAA"}
        _agent_refuses(stage, forged)
    with report.check("ide/: every file parses and names the server"):
        _ide_files_parse()
    for endpoint in stage.endpoints:
        key = stage.new_key(endpoint)["key"]
        with report.check(f"json_rpc.sh, {endpoint.kind}: lists the key's tools and calls {endpoint.read_tool}"):
            expect_tools(_json_rpc(endpoint, key), endpoint)
            stage.expect_agent(_json_rpc(endpoint, key, endpoint.read_tool, json.dumps(endpoint.agent_argument)))
        _check_rmcp_client(report, stage, endpoint, key)


def _agent_follows_a_conversation(stage: Stage) -> None:
    chat = f"/v1/agents/{stage.agent_id}/chat"
    first = stage.owner.post(chat, {"message": "Grüezi"})
    expect_equal(first["reply"], "Message 1 from you says: Grüezi")
    second = stage.owner.post(chat, {"message": "Still there?", "conversationId": first["conversationId"]})
    expect_equal(second["reply"], "Message 2 from you says: Still there?")


def _agent_refuses(stage: Stage, headers: dict[str, str]) -> None:
    status = 200
    try:
        Api(stage.agent_service_url).request("POST", "/", {"messages": [{"role": "user", "content": "Hi"}]}, headers)
    except ApiError as refusal:
        status = refusal.status
    expect_equal(status, 401)


def _ide_files_parse() -> None:
    files = list(EXAMPLES.glob("ide/*/*"))
    expect(files, "there are none")
    for file in files:
        text = file.read_text()
        config = tomllib.loads(text) if file.suffix == ".toml" else json.loads(text)
        expect_in("keyward", config.get("mcpServers") or config.get("mcp_servers") or config["servers"])


def _json_rpc(endpoint: Endpoint, key: str, *arguments: str) -> Json:
    with sandbox() as box:
        reply = box.run(EXAMPLES / "json_rpc.sh", *arguments, KEYWARD_MCP_URL=endpoint.url, KEYWARD_KEY=key)
    return json.loads(reply)["result"]


def _check_rmcp_client(report: Report, stage: Stage, endpoint: Endpoint, key: str) -> None:
    name = f"rmcp_client, {endpoint.kind}: lists the key's tools and reads the agent"
    program = stage.server.binary.parent / "examples/rmcp_client"
    missing = f"{program} is missing: build it with cargo build --examples"
    if not program.exists() and os.environ.get("CI") != "true":
        report.skip(name, missing)
        return
    with report.check(name), sandbox() as box:
        expect(program.exists(), missing)
        names, brace, rest = box.run(program, endpoint.url, KEYWARD_KEY=key).partition("{")
        expect_equal(sorted(names.split()), sorted(endpoint.tools))
        content = json.loads(brace + rest)
        # The account's first read-only tool lists the agents; an agent's gives that agent.
        [agent] = content.get("data", [content])
        expect_equal((agent["id"], agent["name"]), (stage.agent_id, stage.agent()["name"]))
