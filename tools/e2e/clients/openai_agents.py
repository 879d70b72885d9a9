"""The OpenAI Agents SDK, which gives up on a tool call after 5 seconds and may then send it again."""

import json
import sys
import time
from pathlib import Path

from tools.e2e.clients.fixture import Endpoint, Fixture, content_of
from tools.e2e.clients.sandbox import closed_proxy, sandbox
from tools.harness import Json, Report, eventually, expect_equal
from tools.harness.listeners import Request, web_server

CALL = Path(__file__).with_name("openai_agents_call.py")
AGENT_SECONDS = 7


def check(report: Report, fixture: Fixture) -> None:
    with web_server(_answer_slowly) as service, fixture.another_agent(type="http", url=service.url) as slow:
        for endpoint in slow.endpoints:
            name = f"OpenAI Agents SDK, {endpoint.kind}"
            with report.check(f"{name}: a retry gets a {AGENT_SECONDS}-second agent's answer, and one run is paid for"):
                service.requests.clear()
                _retry_gets_the_answer(slow, endpoint, service.requests)


def _answer_slowly(request: Request) -> tuple[int, Json]:
    time.sleep(AGENT_SECONDS)
    return 200, {"reply": f"The answer of {json.loads(request.body)['runId']}"}


def _retry_gets_the_answer(fixture: Fixture, endpoint: Endpoint, agent_calls: list[Request]) -> None:
    key, arguments = fixture.new_key(endpoint), endpoint.agent_argument | {"message": "Take your time"}
    with sandbox() as box, closed_proxy() as proxy:
        # -I keeps this folder's module names from shadowing those that the SDK imports.
        output = box.run(
            sys.executable, "-I", CALL, endpoint.url, json.dumps(arguments), KEYWARD_KEY=key["key"], **proxy
        )
    run_ids = [json.loads(call.body)["runId"] for call in agent_calls]
    expect_equal(len(run_ids), 1)
    expect_equal(content_of(json.loads(output))["reply"], f"The answer of {run_ids[0]}")
    expect_equal(fixture.spent_by(key), 1)

    def triggers() -> int:
        routes = fixture.owner.get(f"/v1/api_keys/{key['id']}/usage")["byRoute"]
        return sum(route["count"] for route in routes if route["route"] == "trigger_agent")

    # If the SDK had simply waited, the checks above would prove nothing about retries.
    eventually("the key's usage to show that the SDK sent the call again", lambda: triggers() > 1)
