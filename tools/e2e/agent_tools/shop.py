"""A FastMCP server with tools of the kind that a shop has. It prints each refund as a line of JSON."""

import json
import sys

from fastmcp import Context, FastMCP
from fastmcp.server.auth import StaticTokenVerifier
from pydantic import BaseModel

PORT, TOKEN = int(sys.argv[1]), sys.argv[2]

server = FastMCP("Shop", auth=StaticTokenVerifier({TOKEN: {"client_id": "keyward"}}))


class Part(BaseModel):
    """It contains itself, so its schema refers to itself."""

    name: str
    size: tuple[int, int] | None = None
    parts: list["Part"] = []


@server.tool(annotations={"readOnlyHint": True})
def echo(message: str) -> str:
    """Has the name of a tool of server-everything."""
    return f"The shop heard: {message}"


@server.tool(name="parts.count", annotations={"readOnlyHint": True})
def count_parts(part: Part) -> int:
    """Has a name and a schema that providers reject."""

    def count(part: Part) -> int:
        return 1 + sum(map(count, part.parts))

    return count(part)


@server.tool
def refund(order: str, reason: str, context: Context) -> str:
    """Refunds an order."""
    meta = context.request_context.meta if context.request_context else None
    caller = meta and meta["keyward/caller"]
    print(json.dumps({"order": order, "reason": reason, "caller": caller}), flush=True)
    return f"Order {order} is refunded."


if __name__ == "__main__":
    # Without sessions and with plain JSON replies, unlike server-everything and the example agent.
    server.run("http", host="127.0.0.1", port=PORT, stateless_http=True, json_response=True, show_banner=False)
