"""A loopback proxy that adds an API key, which the conformance suite cannot send, and swaps in Keyward's tools."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import ThreadingHTTPServer
from urllib.parse import urlsplit

from tools.harness import Json
from tools.harness.listeners import LOOPBACK, Handler, serving

# Headers that apply to one connection, and so are not forwarded.
HOP_HEADERS = {"connection", "keep-alive", "transfer-encoding", "content-length"}


@dataclass(frozen=True)
class ToolCall:
    name: str
    arguments: Json
    key: str


@contextmanager
def proxy(url: str, key: str, stand_in: Callable[[str, Json], ToolCall | None]) -> Iterator[str]:
    """Yields the proxy's URL for `url`. `stand_in` may replace a call, given its tool's name and arguments.

    Replies are never changed. Nor are Host and Origin, so that Keyward validates them.
    """
    target = urlsplit(url)

    class Forwarder(Handler):
        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {name: value for name, value in self.headers.items() if name.lower() not in HOP_HEADERS}
            headers["Authorization"] = f"Bearer {key}"
            message = json.loads(body or "{}")
            params = message["params"] if message.get("method") == "tools/call" else None
            if params and (call := stand_in(params["name"], params.get("arguments", {}))):
                headers["Authorization"] = f"Bearer {call.key}"
                for name, value in headers.items():
                    if (name.lower(), value) == ("mcp-name", params["name"]):
                        headers[name] = call.name
                params.update(name=call.name, arguments=call.arguments)
                body = json.dumps(message).encode()
            with closing(HTTPConnection(target.netloc, timeout=30)) as upstream:
                upstream.request(self.command, self.path, body, headers)
                response = upstream.getresponse()
                reply = response.read()
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                if name.lower() not in HOP_HEADERS:
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(reply)))
            # The suite hangs up on replies that it does not need.
            with suppress(ConnectionError):
                self.end_headers()
                self.wfile.write(reply)

        do_GET = do_POST = do_DELETE = forward  # noqa: N815 (http.server's names)

    server = ThreadingHTTPServer((LOOPBACK, 0), Forwarder)
    with serving(server):
        yield f"http://{LOOPBACK}:{server.server_port}{target.path}"
