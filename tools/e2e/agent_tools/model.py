"""A scripted model. A user's message is a JSON list of `[tool, arguments]`, and the reply is the list of results.

Like the providers, it refuses a whole request for one tool whose name or schema breaks their rules.
"""

import json
import re
from collections.abc import Iterator

from tools.harness import Json
from tools.harness.listeners import Request
from tools.harness.mcp_mock import tool_calls

NOT_AT_TOP_LEVEL = {"anyOf", "oneOf", "allOf", "enum", "not"}


def answer(request: Request) -> tuple[int, Json]:
    body = json.loads(request.body)
    tools = [tool["function"] for tool in body.get("tools", [])]
    if problem := next(_problems(tools), None):
        return 400, {"error": {"message": f"Invalid function: {problem}"}}
    messages = body["messages"]
    if messages[-1]["role"] == "user":
        return 200, tool_calls(*json.loads(messages[-1]["content"]))
    results = [json.loads(message["content"]) for message in messages if message["role"] == "tool"]
    return 200, {
        "choices": [{"message": {"role": "assistant", "content": json.dumps(results)}, "finish_reason": "stop"}]
    }


def _problems(tools: list[Json]) -> Iterator[str]:
    if len({tool["name"] for tool in tools}) < len(tools):
        yield "two have the same name"
    for tool in tools:
        if not re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", tool["name"]):
            yield f"the name {tool['name']}"
        if tool["parameters"].get("type") != "object" or NOT_AT_TOP_LEVEL & tool["parameters"].keys():
            yield f"the top level of {tool['name']}"
        yield from _schema_problems(tool["parameters"])


def _schema_problems(schema: Json) -> Iterator[str]:
    needed = {"array": "items", "object": "properties"}.get(str(schema.get("type")))
    if "$ref" in schema or "$schema" in schema or (needed and not isinstance(schema.get(needed), dict)):
        yield f"the schema {schema}"
    for inner in [*schema.get("properties", {}).values(), *schema.get("anyOf", []), schema.get("items")]:
        if inner:
            yield from _schema_problems(inner)
