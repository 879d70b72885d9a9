"""A mock HTTP agent on loopback, which records each call from Keyward."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer

from tools.harness.listeners import Handler, serving

# Long enough for a fault to find runs in flight.
REPLY_DELAY_SECONDS = 0.1


class Provider(ThreadingHTTPServer):
    # The default backlog of 5 would drop concurrent connections.
    request_queue_size = 1024

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        # The run's id and its message, for each call.
        self.calls: list[tuple[str, str]] = []


class _Handler(Handler):
    server: Provider

    def handle(self) -> None:
        # Keyward may be killed at any point.
        with suppress(ConnectionError, json.JSONDecodeError):
            super().handle()

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        self.server.calls.append((request["runId"], request["messages"][-1]["content"]))
        time.sleep(REPLY_DELAY_SECONDS)
        self.reply(200, json.dumps({"reply": f"Done with {request['runId']}"}).encode())


@contextmanager
def fake_provider() -> Iterator[Provider]:
    provider = Provider()
    with serving(provider):
        yield provider
