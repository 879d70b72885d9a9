"""The MCP tasks extension, through the official TypeScript SDK."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.e2e.clients.fixture import Endpoint, Fixture, content_of
from tools.e2e.clients.sandbox import closed_proxy
from tools.e2e.oauth.driver import Driver, start_driver
from tools.harness import Json, Report, eventually, expect_equal
from tools.harness.listeners import Request, web_server

CLIENT = Path(__file__).with_name("tasks_client.ts")


class TwoStepModel:
    """Calls a tool and then answers, so a run that nobody cancels makes two paid calls."""

    def __init__(self) -> None:
        # The run's message, for each call.
        self.calls: list[str] = []
        self.may_answer = threading.Event()

    def __call__(self, request: Request) -> tuple[int, Json]:
        messages = json.loads(request.body)["messages"]
        question = next(message["content"] for message in messages if message["role"] == "user")
        self.calls.append(question)
        self.may_answer.wait()
        if messages[-1]["role"] == "tool":
            return 200, {"choices": [{"message": {"content": f"You said: {question}"}, "finish_reason": "stop"}]}
        call = {"id": "call_1", "type": "function", "function": {"name": "get_agent_config", "arguments": "{}"}}
        return 200, {"choices": [{"message": {"tool_calls": [call]}, "finish_reason": "tool_calls"}]}


def check(report: Report, fixture: Fixture) -> None:
    model = TwoStepModel()
    with web_server(model) as service, fixture.another_agent(type="openai", url=service.url, model="mock") as agent:
        for endpoint in agent.endpoints:
            _check_endpoint(report, agent, endpoint, model)


def _check_endpoint(report: Report, fixture: Fixture, endpoint: Endpoint, model: TwoStepModel) -> None:
    name, key = f"Tasks, {endpoint.kind}", fixture.new_key(endpoint)
    with closed_proxy() as proxy, start_driver("node", CLIENT, **proxy) as client:
        client.request("connect", url=endpoint.url, key=key["key"])

        with report.check(f"{name}: a run starts as a task, and polling gets its answer"):
            with _task_at_model(client, endpoint, model, "Finish this") as task_id:
                expect_equal(client.request("get", id=task_id)["status"], "working")
            task = client.request("wait_for", id=task_id)
            expect_equal(task["status"], "completed")
            expect_equal(content_of(task["result"])["reply"], "You said: Finish this")
            expect_equal((model.calls, fixture.spent_by(key)), (["Finish this"] * 2, 2))

        with report.check(f"{name}: a cancelled task makes no further paid call"):
            spent_before = fixture.spent_by(key)
            with _task_at_model(client, endpoint, model, "Drop this") as task_id:
                client.request("cancel", id=task_id)
            expect_equal(client.request("wait_for", id=task_id)["status"], "cancelled")
            # A task shows as cancelled at once. Only its run's end shows that no call can follow.
            path = f"/v1/agents/{fixture.agent_id}/runs/{task_id.rpartition('.')[2]}"
            eventually("the run to end", lambda: fixture.owner.get(path)["status"] in ("completed", "failed"))
            expect_equal(fixture.owner.get(path)["error"], "cancelled")
            expect_equal((model.calls, fixture.spent_by(key) - spent_before), (["Drop this"], 1))


@contextmanager
def _task_at_model(client: Driver, endpoint: Endpoint, model: TwoStepModel, message: str) -> Iterator[str]:
    """Starts a task and yields its id. The model holds back its first answer until the block ends."""
    model.calls.clear()
    model.may_answer.clear()
    try:
        outcome = client.request("trigger", message=message, **endpoint.agent_argument)
        expect_equal(outcome["kind"], "task")
        eventually("the run to reach the model", lambda: model.calls)
        yield outcome["task"]["taskId"]
    finally:
        model.may_answer.set()
