"""An agent's own service on loopback, which notes each call that Keyward pays for."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer

from tools.harness.listeners import Handler, serving

# Long enough for a fault to find runs in flight.
THINKING_SECONDS = 0.1


class Provider(ThreadingHTTPServer):
    # The default of 5 would turn racing calls away.
    request_queue_size = 1024

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        # The run's id and its message, for each call.
        self.calls: list[tuple[str, str]] = []


class _Handler(Handler):
    server: Provider

    def handle(self) -> None:
        # The caller may be killed at any point.
        with suppress(ConnectionError, json.JSONDecodeError):
            super().handle()

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        self.server.calls.append((request["runId"], request["messages"][-1]["content"]))
        time.sleep(THINKING_SECONDS)
        self.reply(200, json.dumps({"reply": f"Done with {request['runId']}"}).encode())


@contextmanager
def fake_provider() -> Iterator[Provider]:
    provider = Provider()
    with serving(provider):
        yield provider
