"""Stands in for Claude Code's own model: calls `trigger_agent` once, and then repeats the tool's result."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from urllib.parse import urlsplit
from uuid import uuid4

from tools.harness import Json
from tools.harness.listeners import LOOPBACK, Handler, serving

SEARCH_ID, TRIGGER_ID = "toolu_search", "toolu_trigger"


@contextmanager
def claude_model(message: str) -> Iterator[dict[str, str]]:
    """Yields the variables that point Claude Code at a model that sends `message` to the agent."""

    class Messages(Handler):
        def do_POST(self) -> None:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if urlsplit(self.path).path != "/v1/messages":
                return self.reply(404, b"{}")
            events = _events(request["model"], _next_block(request, message))
            stream = "".join(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events)
            return self.reply(200, stream.encode(), "text/event-stream")

    server = ThreadingHTTPServer((LOOPBACK, 0), Messages)
    with serving(server):
        yield {"ANTHROPIC_BASE_URL": f"http://{LOOPBACK}:{server.server_port}", "ANTHROPIC_API_KEY": "unused"}


def _next_block(request: Json, message: str) -> Json:
    blocks = [block for turn in request["messages"] if isinstance(turn["content"], list) for block in turn["content"]]
    results = {block["tool_use_id"]: block["content"] for block in blocks if block["type"] == "tool_result"}
    if result := results.get(TRIGGER_ID):
        return {"type": "text", "text": result if isinstance(result, str) else result[0]["text"]}
    for tool in request.get("tools", []):
        if tool["name"].endswith("__trigger_agent"):
            return {"type": "tool_use", "id": TRIGGER_ID, "name": tool["name"], "input": {"message": message}}
    if SEARCH_ID not in results:
        # Claude Code offers an MCP server's tool only after the model has searched for it.
        return {"type": "tool_use", "id": SEARCH_ID, "name": "ToolSearch", "input": {"query": "trigger_agent"}}
    return {"type": "text", "text": "I was not offered trigger_agent."}


def _events(model: str, block: Json) -> list[Json]:
    empty: Json
    if block["type"] == "text":
        empty, delta, reason = {"text": ""}, {"type": "text_delta", "text": block["text"]}, "end_turn"
    else:
        empty, reason = {"input": {}}, "tool_use"
        delta = {"type": "input_json_delta", "partial_json": json.dumps(block["input"])}
    usage = {"input_tokens": 1, "output_tokens": 1}
    start = {"id": f"msg_{uuid4().hex}", "type": "message", "role": "assistant", "model": model, "content": []}
    return [
        {"type": "message_start", "message": start | {"usage": usage}},
        {"type": "content_block_start", "index": 0, "content_block": block | empty},
        {"type": "content_block_delta", "index": 0, "delta": delta},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": reason}, "usage": usage},
        {"type": "message_stop"},
    ]
