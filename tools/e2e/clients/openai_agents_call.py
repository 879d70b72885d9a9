"""Calls `trigger_agent` through the OpenAI Agents SDK, with retries on, and prints the result as JSON.

This is a separate program so that the SDK runs in the sandbox like every other client.
"""

import asyncio
import json
import os
import sys
from typing import Any

from agents import set_tracing_disabled
from agents.mcp import MCPServerStreamableHttp


async def trigger(url: str, arguments: dict[str, Any]) -> str:
    headers = {"Authorization": f"Bearer {os.environ['KEYWARD_KEY']}"}
    async with MCPServerStreamableHttp({"url": url, "headers": headers}, max_retry_attempts=2) as server:
        await server.list_tools()
        result = await server.call_tool("trigger_agent", arguments)
        return json.dumps(result.model_dump(mode="json", by_alias=True))


if __name__ == "__main__":
    set_tracing_disabled(True)
    print(asyncio.run(trigger(sys.argv[1], json.loads(sys.argv[2]))))
