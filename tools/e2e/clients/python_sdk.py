"""The official Python SDK, which checks every result against the tool's output schema."""

import json
import sys
from pathlib import Path

from tools.e2e.clients.fixture import Endpoint, Fixture, content_of, expect_tools
from tools.e2e.clients.sandbox import sandbox
from tools.harness import Json, Report, expect, expect_equal, expect_in

SESSION = Path(__file__).with_name("python_sdk_session.py")
REVISION_BY_MODE = {"auto": "2026-07-28", "legacy": "2025-11-25"}


def check(report: Report, fixture: Fixture) -> None:
    for endpoint in fixture.endpoints:
        for mode in REVISION_BY_MODE:
            _check_calls(report, fixture, endpoint, mode)
        with report.check(f"Python SDK, {endpoint.kind}: an accepted confirmation makes the change"):
            tone = f"accepted on the {endpoint.kind} endpoint"
            expect_equal(content_of(_change_tone(fixture, endpoint, tone, "accept"))["tone"], tone)
            expect_equal(fixture.agent()["tone"], tone)
        with report.check(f"Python SDK, {endpoint.kind}: a declined confirmation changes nothing"):
            before = fixture.agent()
            result = _change_tone(fixture, endpoint, "never wanted", "decline")
            expect_equal(result["isError"], True)
            expect_in("declined", result["content"][0]["text"])
            expect_equal(fixture.agent(), before)


def _check_calls(report: Report, fixture: Fixture, endpoint: Endpoint, mode: str) -> None:
    name = f"Python SDK, {endpoint.kind}, {REVISION_BY_MODE[mode]}"
    with report.guard(f"{name}: the session"):
        calls = {endpoint.read_tool: {}, "trigger_agent": {"message": "Hello from Python"}}
        seen = _session(endpoint, fixture.new_key(endpoint)["key"], calls, mode=mode)
        with report.check(f"{name}: lists the key's tools, each with an output schema"):
            expect_equal(seen["revision"], REVISION_BY_MODE[mode])
            expect_tools(seen["listing"], endpoint)
            # Without a schema, validation would pass whatever came back.
            expect_equal([tool["name"] for tool in seen["listing"]["tools"] if not tool["outputSchema"]], [])
        with report.check(f"{name}: {endpoint.read_tool} returns the agent"):
            fixture.expect_agent(seen["results"][0])
        with report.check(f"{name}: trigger_agent reports progress, then the reply"):
            steps = [step["progress"] for step in seen["reports"]]
            expect(steps and all(step["message"] for step in seen["reports"]), f"the progress was {seen['reports']}")
            expect_equal(steps, sorted(set(steps)))
            expect_in("Hello from Python", content_of(seen["results"][1])["reply"])


def _change_tone(fixture: Fixture, endpoint: Endpoint, tone: str, answer: str) -> Json:
    key = fixture.new_key(endpoint, confirmation="server")["key"]
    seen = _session(endpoint, key, {endpoint.update_tool: {"tone": tone}}, answer=answer)
    expect_equal(len(seen["questions"]), 1)
    expect_in(tone, seen["questions"][0])
    return seen["results"][0]


def _session(
    endpoint: Endpoint, key: str, calls: dict[str, dict[str, str]], *, mode: str = "auto", answer: str | None = None
) -> Json:
    requests = [{"name": tool, "arguments": endpoint.agent_argument | arguments} for tool, arguments in calls.items()]
    options = {"url": endpoint.url, "mode": mode, "calls": requests, "answer": answer}
    with sandbox() as box:
        # -I keeps this folder's module names from shadowing those that the SDK imports.
        return json.loads(box.run(sys.executable, "-I", SESSION, json.dumps(options), KEYWARD_KEY=key))
