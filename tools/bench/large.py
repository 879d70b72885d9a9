"""The large-database case. Compares calls with a small database, and reports with a database a tenth of the size."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from tools.bench.calls import Reply, exchange, http_request
from tools.bench.fixture import Fixture
from tools.bench.footprint import time_starts
from tools.bench.keyward import Keyward, keyward
from tools.bench.seed import KEYS_PER_AGENT, Seeded, seed
from tools.bench.target import Target
from tools.harness import expect, expect_equal

USAGE = "/v1/api_keys/{key}/usage"
REPORTS = {
    "a key's usage": USAGE,
    "an audit page": "/v1/audit",
    "an audit page of one key": "/v1/audit?apiKeyId={key}",
}
READS_PER_ROUND = 20


@dataclass(frozen=True)
class SeededServer:
    keyward: Keyward
    seeded: Seeded
    owner_token: str

    def read(self, path: str) -> Reply:
        url = self.keyward.server.url + path.format(key=self.seeded.busy_key_id)
        return exchange(url, http_request("GET", url, self.owner_token))

    def read_ms(self, path: str) -> float:
        return median(self.read(path).seconds for _ in range(READS_PER_ROUND)) * 1000


def large_database(fixture: Fixture) -> None:
    with _seeded_server(fixture, 1) as large:
        # Times the reports first, because the load adds audit rows.
        if not fixture.hold:
            with _seeded_server(fixture, 10) as tenth:
                _compare_reports(fixture, large, tenth)
        server, keys = large.keyward, large.seeded.keys_in_use
        with keyward(fixture.binary) as small:
            many = Target(f"Keyward, {len(keys):,} keys in use", server.load(keys=keys), server)
            one = Target("Keyward", small.load(), small)
            fixture.compare(many, one)
        fixture.table.rate_ratio("Large database: rate / small", many, one, 0.8)
        fixture.table.figure("Large database: peak memory", server.peak_mb(), "MB", ("under", 100))
        time_starts(fixture, "Large database: start to first reply", server)


@contextmanager
def _seeded_server(fixture: Fixture, divisor: int) -> Iterator[SeededServer]:
    agents, rows = fixture.sizes.agents // divisor, fixture.sizes.audit_rows // divisor
    with keyward(fixture.binary) as server:
        token = str(server.server.sign_in().token)
        # Makes one call, whose audit row is the template for the seeded rows.
        server.load()
        server.server.stop()
        fixture.log(f"seeding {agents:,} agents, {agents * KEYS_PER_AGENT:,} keys and {rows:,} audit rows")
        started = time.monotonic()
        seeded = seed(server.database, agents, rows)
        fixture.log(f"seeded {server.database.stat().st_size / 1e6:,.0f} MB in {time.monotonic() - started:.0f} s")
        server.server.start()
        seeded_server = SeededServer(server, seeded, token)
        for path in REPORTS.values():
            report = json.loads(seeded_server.read(path).body)
            if path == USAGE:
                expect_equal(report["totalRequests"], seeded.busy_key_calls)
            else:
                expect(len(report["data"]) >= 25, f"{path} is not a full page: {report}")
        yield seeded_server


def _compare_reports(fixture: Fixture, large: SeededServer, tenth: SeededServer) -> None:
    for name, path in REPORTS.items():
        rounds = [(large.read_ms(path), tenth.read_ms(path)) for _ in range(fixture.sizes.rounds)]
        numerators, denominators = zip(*rounds, strict=True)
        fixture.table.ratio(f"Large database: time of {name} / at a tenth", numerators, denominators, ("at most", 2))
        fixture.table.figure(f"Large database: time of {name}", median(numerators), "ms", None)
