"""Mock providers that misbehave: one stays silent until a check supplies the bytes, and one sends any fixed reply."""

import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from tools.harness.listeners import LOOPBACK, BurstServer, Handler, serving
from tools.limits.raw_http import is_readable


@dataclass
class SilentProvider:
    url: str
    listener: socket.socket
    cleanup: ExitStack
    calls: list[socket.socket]

    def count_calls(self) -> int:
        while is_readable(self.listener):
            self.calls.append(self.cleanup.enter_context(self.listener.accept()[0]))
        return len(self.calls)

    def answer_next(self, pieces: Iterable[bytes]) -> int:
        """Sends a 200 with no length, and returns how many bytes the server accepted."""
        connection = self.cleanup.enter_context(self.listener.accept()[0])
        connection.settimeout(30)
        connection.recv(1)
        sent = 0
        with suppress(ConnectionError):
            connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n")
            for piece in pieces:
                connection.sendall(piece)
                sent += len(piece)
            # Closing with the request unread would reset the connection.
            connection.shutdown(socket.SHUT_WR)
        return sent


@contextmanager
def silent_provider() -> Iterator[SilentProvider]:
    with socket.create_server((LOOPBACK, 0), backlog=2048) as listener, ExitStack() as cleanup:
        listener.settimeout(30)
        yield SilentProvider(f"http://{LOOPBACK}:{listener.getsockname()[1]}", listener, cleanup, [])


@dataclass
class FixedProvider:
    """Answers every request with `status` and `body`, after `delay` seconds. A check may change all three."""

    url: str = ""
    status: int = 200
    body: bytes = b"{}"
    delay: float = 0
    calls: int = 0


@contextmanager
def fixed_provider() -> Iterator[FixedProvider]:
    provider = FixedProvider()

    class Answer(Handler):
        def do_POST(self) -> None:
            self.rfile.read(int(self.headers.get("content-length", 0)))
            provider.calls += 1
            time.sleep(provider.delay)
            is_stream = provider.body.startswith(b"data:")
            with suppress(ConnectionError):
                self.reply(provider.status, provider.body, "text/event-stream" if is_stream else "application/json")

        def do_GET(self) -> None:
            self.do_POST()

    with serving(listener := BurstServer((LOOPBACK, 0), Answer)):
        provider.url = f"http://{LOOPBACK}:{listener.server_port}"
        yield provider
