"""Keys' usage counts, which the server may hold in `pending_usage` before it merges them into `key_calls`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from tools.bench.ids import first_audit_id
from tools.bench.keyward import Keyward
from tools.harness import eventually, expect

MERGE_TIMEOUT_SECONDS = 120
# The server writes a read's audit row, and its usage count, within this time.
FLUSH_SECONDS = 1


def is_deferred(keyward: Keyward) -> bool:
    catalog = "pg_tables WHERE tablename" if keyward.postgres else "sqlite_schema WHERE name"
    return keyward.numbers(f"SELECT count(*) FROM {catalog} = 'pending_usage'") == [1]


def await_merge(keyward: Keyward) -> None:
    query = "SELECT count(*) FROM (SELECT 1 FROM pending_usage LIMIT 1) AS first_row"
    eventually("pending_usage to be empty", lambda: keyward.numbers(query) == [0], MERGE_TIMEOUT_SECONDS)


def settle(keyward: Keyward) -> None:
    """Returns once every call so far is in `key_calls`."""
    time.sleep(FLUSH_SECONDS)
    if is_deferred(keyward):
        await_merge(keyward)


@contextmanager
def every_call_counted(keyward: Keyward) -> Iterator[None]:
    """Checks that the usage counts grow by the number of audit rows that keys get during the block."""
    before, start = _requests(keyward), time.time()
    yield
    grown = _requests(keyward) - before
    (audited,) = keyward.numbers(f"SELECT count(key_id) FROM audit WHERE id >= '{first_audit_id(start)}'")
    expect(grown == audited, f"keys made {audited} audited calls, but their usage counts grew by {grown}")


def _requests(keyward: Keyward) -> int:
    settle(keyward)
    return keyward.numbers("SELECT coalesce(sum(requests), 0) FROM key_calls")[0]
