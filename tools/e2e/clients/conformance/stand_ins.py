"""Many scenarios call a tool that only the suite's reference server has. These Keyward tools stand in for them."""

import json
import threading

from tools.e2e.clients.conformance.proxy import ToolCall
from tools.e2e.clients.fixture import Endpoint, Fixture
from tools.harness import Json
from tools.harness.listeners import Request

# The messages that tell ScriptedModel what to do.
ANSWER, FAIL, HOLD, USE_TOOLS = "Answer", "Fail", "Hold", "Use tools"


class ScriptedModel:
    def __init__(self) -> None:
        self.released = threading.Event()

    def __call__(self, request: Request) -> tuple[int, Json]:
        messages = json.loads(request.body)["messages"]
        order = next(message["content"] for message in messages if message["role"] == "user")
        if order == FAIL:
            return 400, {"error": {"message": "The model was told to fail."}}
        if order == HOLD:
            self.released.wait()
        if order == USE_TOOLS and sum(message["role"] == "tool" for message in messages) < 2:
            function = {"name": "get_agent_config", "arguments": "{}"}
            call = {"id": f"call_{len(messages)}", "type": "function", "function": function}
            return 200, {"choices": [{"message": {"tool_calls": [call]}, "finish_reason": "tool_calls"}]}
        return 200, {"choices": [{"message": {"content": "Done."}, "finish_reason": "stop"}]}


class StandIns:
    """The fixture's agent must run on a ScriptedModel."""

    def __init__(self, fixture: Fixture, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.key: str = fixture.new_key(endpoint)["key"]
        self.confirming_key: str = fixture.new_key(endpoint, confirmation="server")["key"]

    def __call__(self, name: str, arguments: Json) -> ToolCall | None:
        match name:
            case "test_simple_text" | "greet":
                return self._call(self.endpoint.read_tool)
            case "test_error_handling" | "failing_job":
                return self._call("trigger_agent", message=FAIL)
            case "test_tool_with_progress":
                return self._call("trigger_agent", message=USE_TOOLS)
            case "slow_compute":
                # The suite asks for a minute when it means to cancel the task, and otherwise waits for the result.
                return self._call("trigger_agent", message=HOLD if arguments["seconds"] >= 60 else ANSWER)
            case (
                "test_input_required_result_elicitation"
                | "test_input_required_result_request_state"
                | "test_input_required_result_tampered_state"
                | "test_missing_capability"
            ):
                return ToolCall(
                    "trigger_agent", self.endpoint.agent_argument | {"message": ANSWER}, self.confirming_key
                )
        return None

    def _call(self, tool: str, **arguments: str) -> ToolCall:
        return ToolCall(tool, self.endpoint.agent_argument | arguments, self.key)
