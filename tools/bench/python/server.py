"""Answers with one constant tool result, and checks nothing.

Usage: python server.py PORT JSON, where JSON is the result's structured content.
"""

import json
import socket
import sys

import uvicorn
from fastmcp import FastMCP


def main() -> None:
    port, content = int(sys.argv[1]), json.loads(sys.argv[2])

    # Async, because FastMCP runs a synchronous function in a thread pool.
    async def get_agent_config() -> dict[str, object]:
        return dict(content)

    server = FastMCP("baseline")
    server.tool(get_agent_config, output_schema=None)
    app = server.http_app(path="/mcp", stateless_http=True, json_response=True)
    # uvloop sets TCP_NODELAY on every connection.
    config = uvicorn.Config(app, loop="uvloop", http="httptools", access_log=False, log_level="warning")
    with socket.create_server(("127.0.0.1", port)) as listener:
        print("listening", file=sys.stderr, flush=True)
        uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()
