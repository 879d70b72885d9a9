"""A TCP relay between two loopback ports, which can simulate network failures."""

import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

LOOPBACK = "127.0.0.1"


class Relay:
    """Inside `with`, connections to `port` reach `target_port`."""

    def __init__(self, target_port: int) -> None:
        self._target = (LOOPBACK, target_port)
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = int(self._listener.getsockname()[1])
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        self._refusing = False
        self._flowing = threading.Event()
        self._flowing.set()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._reset_all()

    @contextmanager
    def resetting(self) -> Iterator[None]:
        """Resets all open connections, and every new connection until the block ends."""
        self._reset_all()
        try:
            yield
        finally:
            self._refusing = False

    @contextmanager
    def black_hole(self) -> Iterator[None]:
        """Silently holds back all traffic. After the block the bytes arrive late, as if TCP had retransmitted them."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def _reset_all(self) -> None:
        with self._lock:
            self._refusing = True
            for end in self._sockets:
                _reset_on_close(end)
                # This sends nothing, but wakes the thread that will close the socket.
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RD)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        self._flowing.wait()
        with client, suppress(OSError), socket.create_connection(self._target) as upstream:
            with self._lock:
                if self._refusing:
                    _reset_on_close(client)
                    return
                self._sockets |= {client, upstream}
            back = threading.Thread(target=self._pump, args=[upstream, client], daemon=True)
            back.start()
            self._pump(client, upstream)
            back.join()
            with self._lock:
                self._sockets -= {client, upstream}

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(65536)) and self._flowing.wait() and not self._refusing:
                sink.sendall(data)
        self._flowing.wait()
        # Ends the opposite direction too.
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RD)


def _reset_on_close(end: socket.socket) -> None:
    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
