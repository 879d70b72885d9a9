"""Connections that send nothing or never read, including more connections than the server's open-file limit."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from tools.harness import eventually, expect
from tools.limits.fixture import Drill, Fixture
from tools.limits.raw_http import KIB, MAX_REPLY_SECONDS, is_readable

# The longest that any limit lets a client stall a connection.
LONGEST_SECONDS = 30
CONNECTIONS = 10_000


def check(drill: Drill) -> None:
    idle, non_reading = drill.size(short=1000, full=CONNECTIONS + 2000), drill.size(short=10, full=1000)
    with drill.fixture() as fixture:
        files = fixture.open_files()
        with (
            drill.check(f"{idle} idle connections leave others served"),
            _open_connections(fixture, idle, b"") as connections,
        ):
            expect(fixture.open_files() < files + CONNECTIONS + 50, f"{fixture.open_files()} files are open")
            _probe_briefly(drill, fixture)
            if not drill.is_short:
                eventually(
                    "the connections to close", lambda: all(map(is_readable, connections)), 10 + MAX_REPLY_SECONDS
                )
        # Together the replies are more than the kernel will buffer.
        requests = fixture.anonymous.head("GET /openapi.json") * 30
        with (
            drill.check(f"{non_reading} connections that never read leave others served"),
            _open_connections(fixture, non_reading, requests),
        ):
            _probe_briefly(drill, fixture)
            if not drill.is_short:
                with drill.check("the connections that never read are eventually closed"):
                    timeout = LONGEST_SECONDS + 3 * MAX_REPLY_SECONDS
                    eventually("the connections to close", lambda: fixture.open_files() < files + 50, timeout)

    max_files = drill.size(short=128, full=1024)
    kinds = {"idle": b"", "stalled": b"POST /v1/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{"}
    if not drill.is_short:
        kinds["non-reading"] = requests
    with drill.fixture(max_files=max_files) as fixture:
        kinds["authenticated"] = fixture.key("read:agents").head("GET /v1/agents")
        for kind, start in kinds.items():
            name = f"{2 * max_files} {kind} connections, at a limit of {max_files} open files, leave others served"
            with drill.check(name), _open_connections(fixture, 2 * max_files, start):
                _probe_briefly(drill, fixture)
            with drill.check("once those connections close, the server answers again"):
                eventually("an answer", lambda: fixture.probe.call("GET /v1/agents").status == 200, 15)


def _probe_briefly(drill: Drill, fixture: Fixture) -> None:
    with fixture.probing():
        time.sleep(drill.size(short=1, full=4))
        drill.note(f"the server has {fixture.open_files()} files open")


@contextmanager
def _open_connections(fixture: Fixture, count: int, start: bytes) -> Iterator[list[socket.socket]]:
    client = replace(fixture.anonymous, timeout=MAX_REPLY_SECONDS)
    with ExitStack() as cleanup:
        connections = []
        for _ in range(count):
            try:
                connections.append(cleanup.enter_context(client.connect(receive_buffer=4 * KIB)))
            except TimeoutError:
                fixture.drill.note(f"the server stopped accepting after {len(connections)} connections")
                break
            # The server may close connections above its limit.
            with suppress(ConnectionError):
                connections[-1].sendall(start)
        expect(len(connections) > count // 2, f"only {len(connections)} could connect")
        yield connections
