"""The measured requests, built as raw bytes so that a single call and wrk send identical requests."""

import json
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass
from http.client import HTTPResponse
from typing import Any
from urllib.parse import urlsplit

from tools.harness import Json, expect


@dataclass(frozen=True)
class Call:
    method: str
    params: Json
    marker: str
    """Text that appears in a successful result and never in an error."""

    def request(self, url: str, key: str, headers: Sequence[str] = ()) -> bytes:
        message = {"jsonrpc": "2.0", "id": 1, "method": self.method, "params": self.params}
        return http_request("POST", url, key, json.dumps(message), headers)


GET_CONFIG = Call("tools/call", {"name": "get_agent_config", "arguments": {}}, '"structuredContent":{"id":"agent_')
LIST_TOOLS = Call("tools/list", {}, '"tools":[{"name":"get_agent_config"')
LIST_CONVERSATIONS = Call("tools/call", {"name": "get_agent_conversations", "arguments": {}}, '"id":"conv_')


@dataclass(frozen=True)
class Reply:
    body: str
    wire_bytes: int
    seconds: float
    remaining_calls: str | None

    def result_of(self, call: Call) -> Json:
        result = json.loads(self.body).get("result")
        expect(
            result and not result.get("isError") and call.marker in self.body,
            f"not a successful result: {self.body[:500]}",
        )
        return result


class _CountingSocket(socket.socket):
    received = 0

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        count = super().recv_into(*arguments, **options)
        self.received += count
        return count


def http_request(method: str, url: str, token: str, body: str = "", headers: Sequence[str] = ()) -> bytes:
    parts = urlsplit(url)
    lines = [
        f"{method} {parts.path}{'?' if parts.query else ''}{parts.query} HTTP/1.1",
        f"Host: {parts.netloc}",
        f"Authorization: Bearer {token}",
        "Accept: application/json, text/event-stream",
        "Content-Type: application/json",
        "MCP-Protocol-Version: 2025-11-25",
        f"Content-Length: {len(body.encode())}",
    ]
    return "\r\n".join([*lines, *headers, "", body]).encode()


def exchange(url: str, request: bytes, status: int = 200) -> Reply:
    with _CountingSocket() as connection:
        connection.settimeout(30)
        connection.connect(("127.0.0.1", urlsplit(url).port))
        started = time.perf_counter()
        connection.sendall(request)
        with HTTPResponse(connection) as response:
            response.begin()
            body = response.read().decode()
        seconds = time.perf_counter() - started
    expect(response.status == status, f"{url} answered {response.status}: {body}")
    return Reply(body, connection.received, seconds, response.getheader("x-ratelimit-remaining"))
