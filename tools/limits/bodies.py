"""Limits on request size: headers, body, nesting, mail and batch."""

import json

from tools.harness import Json, expect, expect_equal
from tools.limits.fixture import Drill, Fixture
from tools.limits.raw_http import KIB, MAX_REPLY_SECONDS, MIB, Client, mail_of, padded

FAR_ABOVE = 4096 * MIB
PING = {"jsonrpc": "2.0", "id": 1, "method": "ping"}


def check(drill: Drill) -> None:
    with drill.fixture() as fixture:
        _headers(drill, fixture)
        _json(drill, fixture)
        _nesting(drill, fixture)
        _mail(drill, fixture)
        with drill.check("a batch of 100 is answered, and those of 101 and 4,000 are refused"):
            replies = fixture.owner.call("POST /v1/mcp", [{**PING, "id": id_} for id_ in range(100)]).accepted()
            expect_equal(sum("result" in reply for reply in replies), 100)
            for count in [101, 4_000]:
                fixture.owner.call("POST /v1/mcp", [PING] * count).refused(400, "100 messages")


def _headers(drill: Drill, fixture: Fixture) -> None:
    with drill.check("63 KiB of headers are accepted"):
        fixture.owner.call("GET /v1/agents", headers={"X-Padding": "a" * 63 * KIB}).accepted()
    with drill.check("endless headers are a 431"):
        reply = fixture.owner.send(padded(b"GET /v1/agents HTTP/1.1\r\nX-Padding: ", FAR_ABOVE, b"a"))
        # The HTTP library answers by itself, so only the status names this limit.
        expect(reply.status == 431 and reply.seconds < MAX_REPLY_SECONDS, f"got {reply}")


def _json(drill: Drill, fixture: Fixture) -> None:
    endpoints: dict[str, tuple[Client, str, Json]] = {
        "REST": (fixture.owner, "POST /v1/agents", {"name": "Ada"}),
        "MCP": (fixture.owner, "POST /v1/mcp", PING),
        "sign-in": (fixture.anonymous, "POST /v1/auth/login", fixture.credentials),
    }
    for endpoint, (client, line, body) in endpoints.items():
        start = json.dumps(body).encode()
        with drill.check(f"{endpoint} takes 1 MiB, and refuses a byte more and 4 GiB, with a length or chunked"):
            for has_length in [True, False]:
                client.stream(line, padded(start, MIB), MIB if has_length else None).accepted()
                for size in [MIB + 1, FAR_ABOVE]:
                    client.stream(line, padded(start, size), size if has_length else None).refused(413, "1 MiB")
    with drill.check("the console refuses a form of 4 GiB, with a length or chunked"):
        for length in [FAR_ABOVE, None]:
            form = padded(b"email=", FAR_ABOVE, b"a")
            fixture.anonymous.stream("POST /console/login", form, length).refused(413, "1 MiB")


def _nesting(drill: Drill, fixture: Fixture) -> None:
    # Each template accepts any JSON at %s. The number is how many levels the template itself adds.
    endpoints = {
        "POST /v1/policies/test": ('{"source": "deny if input.x == 1", "input": {"x": %s}}', 2),
        "POST /v1/mcp": ('{"jsonrpc": "2.0", "id": 1, "method": "ping", "params": {"_meta": {"x": %s}}}', 3),
    }
    for line, (template, outer_levels) in endpoints.items():
        bodies = {
            levels: (template % ("[" * (levels - outer_levels) + "]" * (levels - outer_levels))).encode()
            for levels in [64, 65, 500_000]
        }
        with drill.check(f"{line} takes 64 levels, and refuses 65 and 500,000"):
            answer = fixture.owner.call(line, bodies.pop(64)).accepted()
            expect(not answer.get("error"), f"got {answer}")
            for body in bodies.values():
                fixture.owner.call(line, body).refused(400, "64 levels")


def _mail(drill: Drill, fixture: Fixture) -> None:
    mailer, line = fixture.inbox()
    # A debug build takes many seconds over so much text.
    for kind in ["attachment"] if drill.is_short else ["attachment", "text"]:
        with drill.check(f"a mail of 25 MiB of {kind} is received"):
            reply = mailer.stream(line, mail_of(25 * MIB, is_text=kind == "text"), 25 * MIB)
            expect_equal(reply.accepted()["status"], "received")
            drill.note(f"the mail took {reply.seconds:.2f} s; peak memory {fixture.peak_mib()} MiB")
    with drill.check("a mail of a byte more, or of 4 GiB, is refused, with a length or chunked"):
        for size in [25 * MIB + 1, FAR_ABOVE]:
            for length in [size, None]:
                mailer.stream(line, mail_of(size), length).refused(413, "25 MiB")
