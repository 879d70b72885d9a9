"""The large-database case. Compares calls with a small database, and reports with a database a tenth of the size."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from tools.bench import usage
from tools.bench.calls import Reply, exchange, http_request
from tools.bench.fixture import Fixture
from tools.bench.footprint import time_starts
from tools.bench.keyward import keyward
from tools.bench.seeded_server import SeededServer, seeded_server
from tools.bench.target import Target
from tools.harness import expect, expect_equal

KEYS_PER_AGENT = 10
USAGE = "/v1/api_keys/{key}/usage"
AUDIT_OF_KEY = "/v1/audit?apiKeyId={key}"
REPORTS = {"a key's usage": USAGE, "an audit page": "/v1/audit", "an audit page of one key": AUDIT_OF_KEY}
READS_PER_ROUND = 20
PAGE = 25


def large_database(fixture: Fixture) -> None:
    table = fixture.table
    with _large_server(fixture, 1) as large:
        # Times the reports first, because the load adds audit rows.
        if not fixture.hold:
            with _large_server(fixture, 10) as tenth:
                _compare_reports(fixture, large, tenth)
        server, keys = large.keyward, large.seeded.keys_in_use
        with keyward(fixture.binary) as small, usage.every_call_counted(server):
            many = Target(f"Keyward, {len(keys):,} keys in use", server.load(keys=keys), server)
            one = Target("Keyward", small.load(), small)
            fixture.compare(many, one, seconds=fixture.sizes.large_seconds)
        table.rate_ratio("Large database: rate / small", many, one, 0.8)
        table.spread("Large database: p99", [run.p99_ms for run in many.runs], "ms", ("under", 50))
        table.drain_time("Large database: time to merge usage counts after a round", many)
        _time_light_key(fixture, large)
        table.figure("Large database: peak memory", server.peak_mb(), "MB", ("under", 100))
        time_starts(fixture, "Large database: start to first reply", server)


@contextmanager
def _large_server(fixture: Fixture, divisor: int) -> Iterator[SeededServer]:
    agents, rows = fixture.sizes.agents // divisor, fixture.sizes.audit_rows // divisor
    with seeded_server(fixture, agents=agents, keys_per_agent=KEYS_PER_AGENT, audit_rows=rows) as server:
        for path in REPORTS.values():
            report = json.loads(_read(server, path, server.seeded.busy_key_id).body)
            if path == USAGE:
                expect_equal(report["totalRequests"], server.seeded.busy_key_calls)
            else:
                expect(len(report["data"]) >= PAGE, f"{path} is not a full page: {report}")
        yield server


def _compare_reports(fixture: Fixture, large: SeededServer, tenth: SeededServer) -> None:
    for name, path in REPORTS.items():
        rounds = [
            [_read_ms(server, path, server.seeded.busy_key_id) for server in (large, tenth)]
            for _ in range(fixture.sizes.rounds)
        ]
        numerators, denominators = zip(*rounds, strict=True)
        fixture.table.ratio(f"Large database: time of {name} / at a tenth", numerators, denominators, ("at most", 2))
        fixture.table.figure(f"Large database: time of {name}", median(numerators), "ms", None)


def _time_light_key(fixture: Fixture, server: SeededServer) -> None:
    """After the load, this key's latest rows lie far apart, among those of all the other keys."""
    key_id = server.seeded.light_key_id
    first = _read(server, AUDIT_OF_KEY, key_id)
    page = [row["id"] for row in json.loads(first.body)["data"]]
    expect(len(page) >= PAGE, f"the page of {key_id} has only {len(page)} rows")
    times = [_read_ms(server, AUDIT_OF_KEY, key_id) for _ in range(fixture.sizes.rounds)]
    # The + keeps SQLite from using the index on keys, which is what this checks.
    query = f"SELECT id FROM audit WHERE +key_id = '{key_id}' AND id >= '{page[-1]}' ORDER BY id DESC"
    expect_equal(page, [row_id for (row_id,) in server.keyward.rows(query)])
    name = "Large database: time of an audit page of a lightly used key, after the load"
    fixture.table.figure(name, median(times), "ms", None, f"{first.seconds * 1000:.1f} the first time")


def _read(server: SeededServer, path: str, key_id: str) -> Reply:
    url = server.owner.url + path.format(key=key_id)
    return exchange(url, http_request("GET", url, str(server.owner.token)))


def _read_ms(server: SeededServer, path: str, key_id: str) -> float:
    return median(_read(server, path, key_id).seconds for _ in range(READS_PER_ROUND)) * 1000
