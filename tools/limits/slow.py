"""Timeouts for slow clients. All requests start at once, so the group takes little more than the longest limit."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace

from tools.harness import expect, expect_equal
from tools.limits.fixture import PROBE_IP, Drill
from tools.limits.raw_http import MAX_REPLY_SECONDS, MIB, NO_REPLY, Client, Reply, is_readable, mail_of, mail_start

HEADER_SECONDS = 10
BODY_SECONDS = 30
STALLED_MAILS = 12


def check(drill: Drill) -> None:
    count = drill.size(short=100, full=2000)
    with drill.fixture() as fixture, ThreadPoolExecutor(10 + STALLED_MAILS) as pool:
        owner, anonymous = fixture.owner, fixture.anonymous
        (mailer, inbound), (other_mailer, other_inbound) = fixture.inbox(), fixture.inbox()
        body, mail = json.dumps({"name": "Ada"}).encode(), mail_start()
        login = anonymous.head("POST /v1/auth/login", 1000)

        timely = {
            "headers that take 7 s": pool.submit(owner.send, _spread(b"", owner.head("GET /v1/agents"), 7)),
            "a body that takes 26 s": pool.submit(
                owner.send, _spread(owner.head("POST /v1/agents", len(body)), body, 26)
            ),
            "a mail that takes 26 s": pool.submit(mailer.send, _spread(mailer.head(inbound, len(mail)), mail, 26)),
        }
        headers = pool.submit(anonymous.send, _endless(b"GET /healthz HTTP/1.1\r\nX-Slow: "))
        bodies = {
            "a body": pool.submit(anonymous.send, _endless(login)),
            "a chunked body": pool.submit(owner.send, _endless(owner.head("POST /v1/mcp", None) + b"ffff\r\n")),
            "a form": pool.submit(anonymous.send, _endless(anonymous.head("POST /console/login", 1000))),
        }
        mails = [pool.submit(mailer.send, _endless(mailer.head(inbound, 20 * MIB))) for _ in range(STALLED_MAILS)]
        slow_headers = pool.submit(_trickle, anonymous, b"GET /healthz HTTP/1.1\r\nX-Slow: ", count, HEADER_SECONDS)
        slow_bodies = pool.submit(_trickle, anonymous, login, count, BODY_SECONDS)

        with drill.check(f"while {STALLED_MAILS} large mails trickle into one inbox, another inbox gets one of 2 MiB"):
            time.sleep(2)
            other_mailer = replace(other_mailer, source=PROBE_IP, timeout=2 * MAX_REPLY_SECONDS)
            other_mailer.stream(other_inbound, mail_of(2 * MIB), 2 * MIB).accepted()
        with drill.check(f"{count} slow headers and {count} slow bodies are all cut off, and others are served"):
            with fixture.probing():
                still_open = slow_headers.result(), slow_bodies.result()
            expect_equal(still_open, (0, 0))
        for what, future in timely.items():
            with drill.check(f"{what}: accepted"):
                future.result().accepted()
        with drill.check(f"endless slow headers are cut off after {HEADER_SECONDS} s"):
            _expect_cut_off(drill, headers.result(), HEADER_SECONDS, {NO_REPLY, 408})
        for what, future in bodies.items():
            with drill.check(f"{what} that trickles is a 408 after {BODY_SECONDS} s, which names the limit"):
                _expect_cut_off(drill, future.result(), BODY_SECONDS, {408})
                expect("30 s" in future.result().text, f"got {future.result()}")
        with drill.check(f"each of the large mails that trickle is refused within {BODY_SECONDS} s"):
            for future in mails:
                reply = future.result()
                expect(reply.status in {408, 429} and reply.seconds < BODY_SECONDS + MAX_REPLY_SECONDS, f"got {reply}")
        with drill.check("the mails over the body budget get a 429 that names the budget"):
            over_budget = [future.result() for future in mails if future.result().status == 429]
            expect_equal(len(over_budget), STALLED_MAILS - 1)
            expect(all("16 MiB" in reply.text for reply in over_budget), f"got {over_budget[0]}")


def _expect_cut_off(drill: Drill, reply: Reply, limit: int, allowed: set[int]) -> None:
    drill.note(f"cut off after {reply.seconds:.1f} s")
    expect(reply.status in allowed and limit - 1 < reply.seconds < limit + MAX_REPLY_SECONDS, f"got {reply}")


def _spread(start: bytes, rest: bytes, seconds: float) -> Iterator[bytes]:
    yield start
    started = time.monotonic()
    for index in range(len(rest)):
        time.sleep(max(0, started + seconds * (index + 1) / len(rest) - time.monotonic()))
        yield rest[index : index + 1]


def _endless(start: bytes) -> Iterator[bytes]:
    """Sends a byte every 0.25 s, so that only a limit on the total time ends the request."""
    yield start
    deadline = time.monotonic() + BODY_SECONDS + MAX_REPLY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.25)
        yield b"a"
    raise TimeoutError("the server was still listening")


def _trickle(client: Client, start: bytes, count: int, limit: int) -> int:
    """Feeds many connections a byte each second, and returns how many are still open after the limit."""
    with ExitStack() as cleanup:
        connections = []
        for _ in range(count):
            connections.append(cleanup.enter_context(client.connect()))
            connections[-1].sendall(start)
        deadline = time.monotonic() + limit + MAX_REPLY_SECONDS
        while connections and time.monotonic() < deadline:
            for connection in connections:
                with suppress(ConnectionError):
                    connection.sendall(b"a")
            time.sleep(1)
            connections = [connection for connection in connections if not is_readable(connection)]
        return len(connections)
