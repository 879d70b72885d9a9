"""MCP servers that hang, answer without end, list 10,000 tools or redirect, with many runs calling them at once."""

import itertools
import json
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from tools.harness import Json, expect, expect_equal, expect_in
from tools.harness.listeners import LOOPBACK, BurstServer, Handler, serving
from tools.harness.mcp_mock import mcp_reply, mcp_tool, tool_calls
from tools.limits.fixture import Drill, completion, model

TOOL = mcp_tool("lookup", "Finds an order.", is_read_only=True)
TIMEOUT_SECONDS = 4
NOTIFICATION = b'data: {"jsonrpc":"2.0","method":"notifications/message","params":{"data":"%s"}}\n\n'
JSON, EVENTS = "application/json", "text/event-stream"

# For each fault: the method that has it, and a part of the error that the model must get.
FAULTS = {
    "hangs in its handshake": ("initialize", "did not answer within"),
    "hangs": ("tools/call", "did not answer within"),
    "sends notifications slowly without end": ("tools/call", "did not answer within"),
    "sends notifications quickly without end": ("tools/call", "larger than the limit"),
    "sends one event without end": ("tools/call", "larger than the limit"),
    "sends JSON without end": ("tools/call", "larger than the limit"),
    "sends pings without end": ("tools/call", "requests of its own"),
    "sends a million values": ("tools/call", "limit of 50000 values"),
    "lists 10,000 small tools": ("tools/list", "limit of 1000 tools"),
    "lists 10,000 ordinary tools": ("tools/list", "limit of"),
    "lists pages without end": ("tools/list", "limit of"),
    "redirects": ("initialize", "a redirect, which is not followed"),
}


@dataclass
class FaultyServer:
    url: str = ""
    fault: str = ""
    redirects_followed: int = 0
    stopped: threading.Event = field(default_factory=threading.Event)

    def body(self) -> tuple[str, Iterable[bytes]]:
        def slowly() -> Iterator[bytes]:
            while not self.stopped.wait(0.1):
                yield NOTIFICATION % b"Working"

        def listing(tools: Iterable[Json], **more: Json) -> tuple[str, list[bytes]]:
            return JSON, [json.dumps({"jsonrpc": "2.0", "id": 1, "result": {"tools": list(tools), **more}}).encode()]

        filler = b"a" * 65_536
        match self.fault:
            case "sends notifications slowly without end":
                return EVENTS, slowly()
            case "sends notifications quickly without end":
                return EVENTS, itertools.repeat(NOTIFICATION % filler)
            case "sends one event without end":
                return EVENTS, itertools.chain([b"data: "], itertools.repeat(filler))
            case "sends JSON without end":
                return JSON, itertools.chain([b'"'], itertools.repeat(filler))
            case "sends pings without end":
                return EVENTS, (b'data: {"jsonrpc":"2.0","id":%d,"method":"ping"}\n\n' % n for n in itertools.count())
            case "sends a million values":
                return JSON, [b"[" + b"0," * 1_000_000 + b"0]"]
            case "lists 10,000 small tools":
                return listing({"name": f"t{number}", "inputSchema": {}} for number in range(10_000))
            case "lists 10,000 ordinary tools":
                return listing(TOOL | {"name": f"t{number}"} for number in range(10_000))
            case _:
                return listing([TOOL] * 50, nextCursor="more")


@contextmanager
def faulty_server() -> Iterator[FaultyServer]:
    server = FaultyServer()

    class Answer(Handler):
        def do_POST(self) -> None:
            message = {"method": ""} | json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.redirects_followed += self.path == "/elsewhere"
            with suppress(ConnectionError):
                if not server.fault or message["method"] != FAULTS[server.fault][0]:
                    self.reply(200, json.dumps(mcp_reply(message, [TOOL])).encode())
                elif server.fault.startswith("hangs"):
                    server.stopped.wait()
                elif server.fault == "redirects":
                    self._send(307, {"Location": "/elsewhere"}, [])
                else:
                    media_type, pieces = server.body()
                    self._send(200, {"Content-Type": media_type}, pieces)

        def _send(self, status: int, headers: dict[str, str], pieces: Iterable[bytes]) -> None:
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            for piece in pieces:
                self.wfile.write(piece)

    with serving(listener := BurstServer((LOOPBACK, 0), Answer)):
        server.url = f"http://{LOOPBACK}:{listener.server_port}/mcp"
        try:
            yield server
        finally:
            server.stopped.set()


def _call_once_and_report(request: Json) -> Json:
    last = request["messages"][-1]
    return completion(last["content"]) if last["role"] == "tool" else tool_calls(("lookup", {"order": "7"}))


def check(drill: Drill) -> None:
    runs = drill.size(short=1, full=32)
    with (
        faulty_server() as server,
        model(_call_once_and_report) as (model_url, _),
        drill.fixture({"KEYWARD_PROVIDER_TIMEOUT_SECONDS": str(TIMEOUT_SECONDS)}) as fixture,
    ):
        agent = f"/v1/agents/{fixture.agent(model_url)}"
        tools = [{"integrationId": fixture.make("integrations", type="mcp", url=server.url)["id"], "name": "lookup"}]
        fixture.owner.call(f"PUT {agent}/tools", {"tools": tools}).accepted()
        for fault, (_, cause) in FAULTS.items():
            with drill.check(f"a server that {fault}: {runs} run(s) get an error, and others are served"):
                # A new key has no session yet.
                caller, server.fault = fixture.key("trigger:agents", "tools:call"), fault
                with fixture.probing():
                    replies = fixture.burst(runs, caller, f"POST {agent}/chat", {"message": "Hello"})
                for reply in replies:
                    expect_in(cause, reply.accepted()["reply"])
                    # A run lists the tools at its start, and again before its call if that failed.
                    expect(reply.seconds < 3 * TIMEOUT_SECONDS, f"a run took {reply.seconds:.1f} s")
                server.fault = ""
                expect_in("Done.", caller.call(f"POST {agent}/chat", {"message": "Hello"}).accepted()["reply"])
                expect_equal(server.redirects_followed, 0)
