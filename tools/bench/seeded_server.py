"""Starts a Keyward on a seeded database."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tools.bench import usage
from tools.bench.fixture import Fixture
from tools.bench.keyward import Keyward, keyward
from tools.bench.seed import Seeded, seed
from tools.harness import Api


@dataclass(frozen=True)
class SeededServer:
    keyward: Keyward
    seeded: Seeded
    owner: Api


@contextmanager
def seeded_server(fixture: Fixture, *, agents: int, keys_per_agent: int, audit_rows: int) -> Iterator[SeededServer]:
    with keyward(fixture.binary) as server:
        owner = server.server.sign_in()
        # Makes one call, whose audit row and usage count are the templates for the seeded rows.
        server.load()
        usage.settle(server)
        server.server.stop()
        fixture.log(f"seeding {agents:,} agents, {agents * keys_per_agent:,} keys and {audit_rows:,} audit rows")
        started = time.monotonic()
        seeded = seed(server.database, agents, keys_per_agent, audit_rows)
        fixture.log(f"seeded {server.database.stat().st_size / 1e6:,.0f} MB in {time.monotonic() - started:.0f} s")
        server.server.start()
        yield SeededServer(server, seeded, owner)
