"""Connections that say nothing or never read, also more of them than the server may have files open."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from tools.harness import eventually, expect
from tools.limits.stage import Drill, Stage
from tools.limits.wire import KIB, QUICK_SECONDS, is_readable

# The longest that any limit lets a client hold the server up.
LONGEST_SECONDS = 30
CONNECTIONS = 10_000


def check(drill: Drill) -> None:
    idle, deaf = drill.size(short=1000, full=CONNECTIONS + 2000), drill.size(short=10, full=1000)
    with drill.stage() as stage:
        files = stage.open_files()
        with drill.check(f"{idle} idle connections leave others served"), _crowd(stage, idle, b"") as connections:
            expect(stage.open_files() < files + CONNECTIONS + 50, f"{stage.open_files()} files are open")
            _linger(drill, stage)
            if not drill.is_short:
                eventually("all to be closed", lambda: all(map(is_readable, connections)), 10 + QUICK_SECONDS)
        # Together the replies are more than the kernel will buffer.
        requests = stage.stranger.head("GET /openapi.json") * 30
        with drill.check(f"{deaf} connections that never read leave others served"), _crowd(stage, deaf, requests):
            _linger(drill, stage)
            if not drill.is_short:
                with drill.check("and are closed in the end"):
                    patience = LONGEST_SECONDS + 3 * QUICK_SECONDS
                    eventually("them to be closed", lambda: stage.open_files() < files + 50, patience)

    most_files = drill.size(short=128, full=1024)
    kinds = {"idle": b"", "stalled": b"POST /v1/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{"}
    if not drill.is_short:
        kinds["deaf"] = requests
    with drill.stage(most_files=most_files) as stage:
        kinds["authenticated"] = stage.key("read:agents").head("GET /v1/agents")
        for kind, start in kinds.items():
            name = f"{2 * most_files} {kind} connections, at a limit of {most_files} open files, leave others served"
            with drill.check(name), _crowd(stage, 2 * most_files, start):
                _linger(drill, stage)
            with drill.check("once they have gone, it serves again"):
                eventually("an answer", lambda: stage.bystander.call("GET /v1/agents").status == 200, 15)


def _linger(drill: Drill, stage: Stage) -> None:
    with stage.serving_bystander():
        time.sleep(drill.size(short=1, full=4))
        drill.note(f"the server has {stage.open_files()} files open")


@contextmanager
def _crowd(stage: Stage, count: int, start: bytes) -> Iterator[list[socket.socket]]:
    client = replace(stage.stranger, timeout=QUICK_SECONDS)
    with ExitStack() as cleanup:
        connections = []
        for _ in range(count):
            try:
                connections.append(cleanup.enter_context(client.connect(receive_buffer=4 * KIB)))
            except TimeoutError:
                stage.drill.note(f"the server stopped accepting after {len(connections)} connections")
                break
            # The server may well turn the surplus away.
            with suppress(ConnectionError):
                connections[-1].sendall(start)
        expect(len(connections) > count // 2, f"only {len(connections)} could connect")
        yield connections
