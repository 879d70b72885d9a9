"""The case in which many keys read while an agent is edited, which must not empty the caches of the other agents."""

import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tools.bench import usage
from tools.bench.calls import GET_CONFIG, exchange
from tools.bench.fixture import Fixture
from tools.bench.keyward import INSTRUCTIONS, Keyward
from tools.bench.seeded_server import seeded_server
from tools.bench.target import Target
from tools.harness import Api, expect, expect_equal

EDITS_PER_SECOND = 2
# An edit that is slow to commit delays the next. With fewer than this share of them, the figure would flatter.
MIN_SHARE_OF_EDITS = 0.8


class Editor:
    """Edits one agent as its owner. `key` may read that agent."""

    def __init__(self, keyward: Keyward, owner: Api, agent_id: str, key: str) -> None:
        self._keyward, self._owner, self._agent_id, self._key = keyward, owner, agent_id, key
        self._numbers = itertools.count()

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Edits during the block, then checks that the edits kept pace and that the key reads the last one."""
        ended, started = threading.Event(), time.monotonic()
        with ThreadPoolExecutor(1) as pool:
            editing = pool.submit(self._edit_until, ended)
            try:
                yield
            finally:
                ended.set()
            due = int((time.monotonic() - started) * EDITS_PER_SECOND)
        texts = editing.result()
        expect(len(texts) >= MIN_SHARE_OF_EDITS * due, f"only {len(texts)} of {due} edits were made")
        reply = exchange(self._keyward.server.url, self._keyward.request(GET_CONFIG, self._agent_id, self._key))
        expect_equal(reply.result_of(GET_CONFIG)["structuredContent"]["instructions"], texts[-1])

    def _edit_until(self, ended: threading.Event) -> list[str]:
        started = time.monotonic()
        texts: list[str] = []
        while not ended.wait(started + len(texts) / EDITS_PER_SECOND - time.monotonic()):
            # Keeps the length, since the load checks the size of each reply.
            text = f"{INSTRUCTIONS[:-6]}{next(self._numbers):06}"
            edited = self._owner.patch(f"/v1/agents/{self._agent_id}", {"instructions": text})
            expect_equal(edited["instructions"], text)
            texts.append(text)
        return texts


def with_edits(fixture: Fixture) -> None:
    with seeded_server(fixture, agents=fixture.sizes.agents, keys_per_agent=1, audit_rows=0) as started:
        server, keys = started.keyward, started.seeded.keys_in_use
        outsider = _editor_of_new_organization(server)
        # The edited agent is one of those that are being read.
        insider = Editor(server, started.owner, *next(iter(keys.items())))
        with usage.every_call_counted(server):
            load, name = server.load(keys=keys), f"Keyward, {len(keys):,} keys"
            other = Target(f"{name}, edits by another organization", load, server, during=outsider.editing)
            quiet = Target(f"{name}, no edits", load, server)
            same = Target(f"{name}, edits in the same organization", load, server, during=insider.editing)
            fixture.compare(other, quiet, same, seconds=fixture.sizes.edits_seconds)
    name = f"{len(keys):,} keys reading"
    fixture.table.rate_ratio(f"{name}, edits by another organization: rate / no edits", other, quiet, 0.9)
    fixture.table.rate_ratio(f"{name}, edits in the same organization: rate / no edits", same, quiet, 0.9)
    fixture.table.drain_time(f"{name}: time to merge usage counts after a round", other, quiet, same)


def _editor_of_new_organization(keyward: Keyward) -> Editor:
    server = keyward.server
    created = server.command("orgs", "create", "--org", "Other", "--email", "other@example.test")
    credentials = {"email": created["ownerEmail"], "password": created["ownerPassword"]}
    owner = server.api(server.api().post("/v1/auth/login", credentials)["token"])
    return Editor(keyward, owner, created["agentId"], created["agentKey"])
