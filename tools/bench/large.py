"""The case of the large database: calls against a small one, and reports against one a tenth of the size."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median

from tools.bench.calls import Reply, exchange, http_request
from tools.bench.contender import Contender
from tools.bench.footprint import time_starts
from tools.bench.keyward import Keyward, keyward
from tools.bench.seed import KEYS_PER_AGENT, Seeded, seed
from tools.bench.stage import Stage
from tools.harness import expect, expect_equal

USAGE = "/v1/api_keys/{key}/usage"
REPORTS = {
    "a key's usage": USAGE,
    "an audit page": "/v1/audit",
    "an audit page of one key": "/v1/audit?apiKeyId={key}",
}
READS_PER_ROUND = 20


@dataclass(frozen=True)
class Filled:
    keyward: Keyward
    seeded: Seeded
    owner_token: str

    def read(self, path: str) -> Reply:
        url = self.keyward.server.url + path.format(key=self.seeded.busy_key_id)
        return exchange(url, http_request("GET", url, self.owner_token))

    def read_ms(self, path: str) -> float:
        return median(self.read(path).seconds for _ in range(READS_PER_ROUND)) * 1000


def large_database(stage: Stage) -> None:
    with _filled(stage, 1) as large:
        # Before the load, which adds rows.
        if not stage.hold:
            with _filled(stage, 10) as tenth:
                _compare_reports(stage, large, tenth)
        server, keys = large.keyward, large.seeded.keys_in_use
        with keyward(stage.binary) as small:
            many = Contender(f"Keyward, {len(keys):,} keys in use", server.load(keys=keys), server)
            one = Contender("Keyward", small.load(), small)
            stage.compare(many, one)
        stage.table.rate_ratio("Large database: rate / small", many, one, 0.8)
        stage.table.figure("Large database: peak memory", server.peak_mb(), "MB", ("under", 100))
        time_starts(stage, "Large database: start to first reply", server)


@contextmanager
def _filled(stage: Stage, divisor: int) -> Iterator[Filled]:
    agents, rows = stage.sizes.agents // divisor, stage.sizes.audit_rows // divisor
    with keyward(stage.binary) as server:
        token = str(server.server.sign_in().token)
        # Leaves the audit row that the others are copied from.
        server.load()
        server.server.stop()
        stage.say(f"seeding {agents:,} agents, {agents * KEYS_PER_AGENT:,} keys and {rows:,} audit rows")
        started = time.monotonic()
        seeded = seed(server.database, agents, rows)
        stage.say(f"seeded {server.database.stat().st_size / 1e6:,.0f} MB in {time.monotonic() - started:.0f} s")
        server.server.start()
        filled = Filled(server, seeded, token)
        for path in REPORTS.values():
            report = json.loads(filled.read(path).body)
            if path == USAGE:
                expect_equal(report["totalRequests"], seeded.busy_key_calls)
            else:
                expect(len(report["data"]) >= 25, f"{path} is not a full page: {report}")
        yield filled


def _compare_reports(stage: Stage, large: Filled, tenth: Filled) -> None:
    for name, path in REPORTS.items():
        rounds = [(large.read_ms(path), tenth.read_ms(path)) for _ in range(stage.sizes.rounds)]
        these, those = zip(*rounds, strict=True)
        stage.table.ratio(f"Large database: time of {name} / at a tenth", these, those, ("at most", 2))
        stage.table.figure(f"Large database: time of {name}", median(these), "ms", None)
