"""An agent that is published as an MCP tool. It needs no Keyward code.

pip install fastmcp
python3 examples/mcp_agent.py
"""

import argparse

from fastmcp import FastMCP

server = FastMCP("Support agent")


@server.tool
def ask(question: str) -> str:
    """Answers a customer's question."""
    # A real agent would call its model here.
    return f"You asked: {question}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serves the agent at http://127.0.0.1:PORT/mcp.")
    parser.add_argument("--port", type=int, default=9001)
    server.run(transport="http", host="127.0.0.1", port=parser.parse_args().port, show_banner=False)
