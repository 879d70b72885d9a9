"""`kill -9` in the middle of writes loses nothing that was acknowledged, and leaves nothing stuck."""

import random
import time

from tools.faults.calls import BROKEN, expect_only, tally
from tools.faults.fixture import DATABASES, Deployment, Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes, expect_recovery
from tools.faults.writes import SUCCESSES, Writes, expect_persisted
from tools.harness import Report, expect, expect_equal

# A killed run stays unfinished until its lease expires, so quick restarts would reach the default limit on runs.
SETTINGS = {"KEYWARD_MAX_RUNS_PER_KEY": "10000"}


def check(report: Report, fixture: Fixture) -> None:
    for database in DATABASES:
        with fixture.single(database, SETTINGS) as deployment:
            _crash(report, fixture, deployment, database)


def _crash(report: Report, fixture: Fixture, deployment: Deployment, database: str) -> None:
    rounds, node, writes, delays = fixture.size(100, short=4), deployment.nodes[0], Writes(deployment), random.Random(0)

    with report.check(f"crash, {database}: over {rounds} kills no acknowledged change is lost, no revoked key returns"):
        in_flight = 0
        for number in range(rounds):
            expectations_before, responses_before = len(writes.expectations), len(writes.responses)
            with writes.running():
                writes.wait_for_more(5) if number else writes.wait_for_every_kind()
                time.sleep(delays.uniform(0, 0.2))
                killed = time.monotonic()
                node.kill()
            in_flight += sum(
                response.status == BROKEN and response.started < killed
                for response in writes.responses[responses_before:]
            )
            node.start()
            expect_persisted(deployment.url, writes.expectations[expectations_before:])
        # Checks every write again, since a later crash must not lose what survived an earlier crash.
        expect_persisted(deployment.url, writes.expectations)
        revoked = sum(expectation.kind == "revoked secret" for expectation in writes.expectations)
        note(f"{tally(writes.responses)}; {in_flight} were in flight at a kill")
        note(f"{len(writes.expectations)} acknowledged writes checked, {revoked} of them revoked secrets")
        expect_only(writes.responses, *SUCCESSES, BROKEN)
        expect(in_flight >= rounds, "the kills did not land during writes")

    with report.check(f"crash, {database}: no run or reservation is stuck"):
        expect_recovery(node, deployment.sql, skip_ahead=fixture.is_short)
        interrupted = len(deployment.sql("SELECT id FROM runs WHERE error_code = 'interrupted'"))
        note(f"{interrupted} runs ended as interrupted")
        expect(interrupted, "no kill cut a run short")

    with report.check(f"crash, {database}: nothing is half-written, and the ledger covers the provider's calls"):
        expect_no_partial_writes(deployment.sql)
        expect_charges_match_calls(deployment)
        if database == "SQLite":
            expect_equal(deployment.sql("PRAGMA integrity_check"), [["ok"]])
