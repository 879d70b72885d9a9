"""HTTP on raw sockets, because a client library cannot send slowly, send endlessly, or leave replies unread."""

import json
import select
import socket
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPException, HTTPResponse

from tools.harness import Json, expect
from tools.harness.listeners import LOOPBACK

KIB = 1024
MIB = 1024 * KIB
# How long a refusal, or a probe's call, may take. It allows for a debug build on a busy machine.
MAX_REPLY_SECONDS = 5
NO_REPLY = 0


@dataclass(frozen=True)
class Reply:
    status: int
    text: str
    seconds: float
    headers: Mapping[str, str]

    def __str__(self) -> str:
        return f"{self.status or 'no reply'} after {self.seconds:.2f} s: {self.text[:300]}"

    def json(self) -> Json:
        return json.loads(self.text)

    def accepted(self) -> Json:
        expect(200 <= self.status < 300, f"expected a 2xx, got {self}")
        return self.json() if self.text else None

    def refused(self, status: int, expected_text: str) -> None:
        expect(self.status == status, f"expected {status}, got {self}")
        expect(expected_text in self.text.replace(",", ""), f"the refusal does not name {expected_text!r}: {self}")
        expect(self.seconds < MAX_REPLY_SECONDS, f"the refusal was slow: {self}")


@dataclass(frozen=True)
class Client:
    """`source` is the loopback IP address to connect from. The server tells clients apart by IP address."""

    port: int
    token: str | None = None
    source: str = LOOPBACK
    timeout: float = 60
    cookie: str | None = None

    def connect(self, *, receive_buffer: int | None = None, segment_size: int | None = None) -> socket.socket:
        connection = socket.socket()
        try:
            connection.settimeout(self.timeout)
            if receive_buffer:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
            if segment_size:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, segment_size)
            if self.source != LOOPBACK:
                connection.bind((self.source, 0))
            connection.connect((LOOPBACK, self.port))
        except OSError:
            connection.close()
            raise
        return connection

    def head(self, line: str, length: int | None = 0, headers: Mapping[str, str] | None = None) -> bytes:
        """`line` is the method and the path. Without a length, the body is chunked."""
        fields = {"Host": f"{LOOPBACK}:{self.port}", **(headers or {})}
        fields |= {"Transfer-Encoding": "chunked"} if length is None else {"Content-Length": str(length)}
        if self.token:
            fields["Authorization"] = f"Bearer {self.token}"
        if self.cookie:
            fields["Cookie"] = self.cookie
        return "\r\n".join([f"{line} HTTP/1.1", *(f"{name}: {text}" for name, text in fields.items()), "\r\n"]).encode()

    def call(self, line: str, body: Json = None, headers: Mapping[str, str] | None = None) -> Reply:
        """Bytes are sent as they are, and anything else as JSON."""
        raw = body if isinstance(body, bytes) else b"" if body is None else json.dumps(body).encode()
        return self.send([self.head(line, len(raw), headers), raw])

    def stream(self, line: str, pieces: Iterable[bytes], length: int | None = None) -> Reply:
        def framed() -> Iterator[bytes]:
            yield self.head(line, length)
            yield from chunked(pieces) if length is None else pieces

        return self.send(framed())

    def send(self, pieces: Iterable[bytes]) -> Reply:
        """Stops sending once the server answers, as curl does."""
        started = time.monotonic()
        try:
            with self.connect() as connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with suppress(ConnectionError):
                    for piece in pieces:
                        if is_readable(connection):
                            break
                        connection.sendall(piece)
                return read_reply(connection, started)
        except OSError as error:
            return Reply(NO_REPLY, repr(error), time.monotonic() - started, {})


def read_reply(connection: socket.socket, started: float) -> Reply:
    try:
        with HTTPResponse(connection) as response:
            response.begin()
            text = response.read().decode(errors="replace")
            headers = {name.lower(): value for name, value in response.getheaders()}
            return Reply(response.status, text, time.monotonic() - started, headers)
    except (OSError, HTTPException) as error:
        return Reply(NO_REPLY, repr(error), time.monotonic() - started, {})


def is_readable(connection: socket.socket, within: float = 0) -> bool:
    """Also true once the peer has closed the connection."""
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(within * 1000))


def chunked(pieces: Iterable[bytes]) -> Iterator[bytes]:
    for piece in pieces:
        yield b"%x\r\n%b\r\n" % (len(piece), piece)
    yield b"0\r\n\r\n"


def padded(start: bytes, size: int, filler: bytes = b" ") -> Iterator[bytes]:
    """Yields `size` bytes in pieces, so that a huge body is never held in memory."""
    yield start
    block = filler * (64 * KIB // len(filler))
    for offset in range(len(start), size, len(block)):
        yield block[: size - offset]


def mail_start(sender: str = "kim@example.test") -> bytes:
    return f"From: {sender}\r\nSubject: Hello\r\n\r\nHello\r\n".encode()


def mail_of(size: int, *, is_text: bool = False) -> Iterator[bytes]:
    """Yields a new mail of `size` bytes: one attachment, or one text, which costs far more because it is stored."""
    media_type = "text/plain" if is_text else "application/octet-stream"
    start = f"Message-ID: <{uuid.uuid4()}@example.test>\r\nContent-Type: {media_type}\r\n".encode() + mail_start()
    return padded(start, size, b"lorem ipsum dolor sit amet, consectetur adipiscing elit sed do\r\n")
