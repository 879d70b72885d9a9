"""A mock provider that accepts connections, and answers only when a check supplies the bytes."""

import socket
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from tools.harness.listeners import LOOPBACK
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
