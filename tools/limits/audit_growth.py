"""The audit table stays bounded: expired rows go as fast as calls add rows, and a flood of refusals adds few."""

import time
from dataclasses import replace

from tools.harness import Json, expect, expect_equal
from tools.limits.audit_rows import add_rows, count_rows
from tools.limits.fixture import Drill, Fixture, expect_only, tool_call

# At least the top rate of reads in docs/performance.md.
CALLS_PER_SECOND = 25_000
# The server cleans up when it starts, and every 10 seconds. A debug build only has to finish in the first pass.
FIRST_PASS_SECONDS = 9
RETENTION_DAYS = 90
KEPT_ROWS = 1_000
RATE_LIMIT = 10
CALLS_PER_ROW = 20


def check(drill: Drill) -> None:
    with drill.fixture() as fixture:
        _retention(drill, fixture)
    with drill.fixture() as fixture:
        _refusals(drill, fixture)


def _retention(drill: Drill, fixture: Fixture) -> None:
    count = drill.size(short=100_000, full=500_000)
    seconds = FIRST_PASS_SECONDS if drill.is_short else count // CALLS_PER_SECOND
    fixture.server.stop()
    expired = add_rows(fixture, count, days_old=RETENTION_DAYS + 1)
    kept = add_rows(fixture, KEPT_ROWS, days_old=RETENTION_DAYS - 1)
    expect_equal(count_rows(fixture, expired), count)
    fixture.server.start()
    with drill.check(f"{count:,} expired rows are deleted within {seconds} s, and others are served"):
        started = time.monotonic()
        with fixture.probing():
            while (left := count_rows(fixture, expired)) and time.monotonic() < started + seconds:
                time.sleep(0.2)
            drill.note(f"{count - left:,} rows were deleted in {time.monotonic() - started:.1f} s")
        expect(not left, f"{left:,} rows are left")
    with drill.check("rows with a day left are kept"):
        expect_equal(count_rows(fixture, kept), KEPT_ROWS)


def _refusals(drill: Drill, fixture: Fixture) -> None:
    count = drill.size(short=2_000, full=20_000)
    revoked, limited = (
        fixture.make("api_keys", name="Limits", scopes=["read:agents"], rateLimitPerMinute=RATE_LIMIT) for _ in range(2)
    )
    fixture.owner.call(f"POST /v1/api_keys/{revoked['id']}/deactivate").accepted()
    cases = {"a revoked key": (revoked, {401, 429}), "a key past its rate limit": (limited, {200, 429})}
    for what, (key, allowed) in cases.items():
        with drill.check(f"{count:,} calls of {what} leave few rows, whose counts add up"):
            served = _call(fixture, key, count, allowed)
            # Stopping writes every row that the server still holds.
            fixture.server.restart()
            rows = _rows_of(fixture, key)
            drill.note(f"{len(rows)} rows")
            expect(len(rows) <= count // CALLS_PER_ROW, f"the calls left {len(rows)} rows")
            expect_equal(sum(row.get("count", 1) for row in rows), count)
            expect_equal(sum(row.get("count", 1) for row in rows if row["decision"] == "deny"), count - served)
            usage = fixture.owner.call(f"GET /v1/api_keys/{key['id']}/usage").accepted()
            expect_equal((usage["totalRequests"], usage["denied"]), (count, count - served))


def _call(fixture: Fixture, key: Json, count: int, allowed: set[int]) -> int:
    """Calls REST and MCP in turn, and returns how many calls were served."""
    client = replace(fixture.anonymous, token=key["key"])
    requests = [("GET /v1/agents", None), ("POST /v1/mcp", tool_call("list_agents", {}))]
    replies = fixture.flood(count, 8, lambda number: client.call(*requests[number % 2]))
    expect_only(allowed, replies)
    return sum(reply.status == 200 for reply in replies)


def _rows_of(fixture: Fixture, key: Json) -> list[Json]:
    rows, cursor = [], ""
    while cursor is not None:
        page = fixture.owner.call(f"GET /v1/audit?apiKeyId={key['id']}&limit=100&cursor={cursor}").accepted()
        rows += page["data"]
        cursor = page["nextCursor"]
    return rows
