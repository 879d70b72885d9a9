"""Replies for a mock MCP server that keeps no sessions, and for a mock model that calls a tool."""

import json

from tools.harness.rest import Json


def mcp_tool(name: str, description: str, *, is_read_only: bool = False) -> Json:
    schema = {"type": "object", "properties": {"order": {"type": "string"}}, "required": ["order"]}
    annotations = {"readOnlyHint": is_read_only}
    return {"name": name, "description": description, "inputSchema": schema, "annotations": annotations}


def mcp_reply(message: Json, tools: list[Json], result_text: str = "Done.") -> Json:
    """The JSON-RPC response to `message`."""
    results = {
        "initialize": {
            "protocolVersion": "2025-11-25",
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "mock", "version": "1"},
        },
        "tools/list": {"tools": tools},
        "tools/call": {"content": [{"type": "text", "text": result_text}]},
    }
    return {"jsonrpc": "2.0", "id": message.get("id"), "result": results.get(message["method"], {})}


def tool_calls(*calls: tuple[str, Json]) -> Json:
    """A Chat Completions reply that calls each tool with its arguments."""
    functions = [{"function": {"name": name, "arguments": json.dumps(arguments)}} for name, arguments in calls]
    return {"choices": [{"message": {"role": "assistant", "tool_calls": functions}, "finish_reason": "tool_calls"}]}
