"""One session of the official Python SDK: list the tools, make calls, and print what was seen as JSON.

This is a separate program so that the SDK runs in the sandbox like every other client.
"""

import asyncio
import json
import os
import sys
from typing import Any

from mcp import Client, types
from mcp.client.oauth import BearerAuth


async def observe(url: str, mode: str, calls: list[dict[str, Any]], answer: str | None) -> dict[str, Any]:
    questions: list[str] = []
    reports: list[dict[str, Any]] = []

    async def on_question(context: object, params: types.ElicitRequestParams) -> types.ElicitResult:
        questions.append(params.message)
        if answer == "accept":
            return types.ElicitResult(action="accept", content={"confirm": True})
        return types.ElicitResult(action="decline")

    async def on_progress(progress: float, total: float | None, message: str | None) -> None:
        reports.append({"progress": progress, "message": message})

    async with Client(
        url,
        auth=BearerAuth(os.environ["KEYWARD_KEY"]),
        mode=mode,
        elicitation_callback=on_question if answer else None,
        validate_tool_results=True,
        read_timeout_seconds=20,
    ) as client:
        listing = await client.list_tools()
        results = [await client.call_tool(**call, progress_callback=on_progress) for call in calls]
        return {
            "revision": client.protocol_version,
            "listing": listing.model_dump(mode="json", by_alias=True),
            "results": [result.model_dump(mode="json", by_alias=True) for result in results],
            "questions": questions,
            "reports": reports,
        }


if __name__ == "__main__":
    print(json.dumps(asyncio.run(observe(**json.loads(sys.argv[1])))))
