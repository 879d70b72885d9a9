"""While PostgreSQL restarts the nodes answer 503, and afterwards they recover without a restart."""

from tools.faults.calls import call, expect_only, tally, wait_until
from tools.faults.fixture import Deployment, Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes, expect_recovery
from tools.faults.writes import SUCCESSES, Writes, expect_persisted
from tools.harness import Report


def check(report: Report, fixture: Fixture) -> None:
    with fixture.cluster() as deployment:
        writes = Writes(deployment)
        with writes.running():
            writes.wait_for_every_kind()
            for number in range(fixture.size(6, short=1)):
                crash = number % 2 == 1
                with report.check(f"outage: PostgreSQL {'crashes' if crash else 'stops'}; 503s, and then recovery"):
                    _restart(fixture, deployment, writes, crash=crash)

        with report.check("outage: every call succeeded or got a 503, and none hung"):
            slowest = max(response.ended - response.started for response in writes.responses)
            note(f"{tally(writes.responses)}; the slowest took {slowest:.1f} s")
            expect_only(writes.responses, *SUCCESSES, 503)

        with report.check("outage: nothing is lost, stuck or half-written"):
            expect_persisted(deployment.url, writes.expectations)
            expect_recovery(deployment.nodes[0], deployment.sql, skip_ahead=fixture.is_short)
            expect_no_partial_writes(deployment.sql)
            expect_charges_match_calls(deployment)


def _restart(fixture: Fixture, deployment: Deployment, writes: Writes, *, crash: bool) -> None:
    responses_before = len(writes.responses)
    fixture.postgres.stop(crash=crash)
    try:
        wait_until("a 503", lambda: any(response.status == 503 for response in writes.responses[responses_before:]))
        # This call waits for a timeout, which is too slow for a short run.
        if not fixture.is_short:
            expect_only([call(deployment.url, deployment.token, "POST", "/v1/api_keys", {"name": "Never made"})], 503)
        expect_only([call(node.url, "", "GET", "/readyz") for node in deployment.nodes], 503)
        expect_only([call(node.url, "", "GET", "/healthz") for node in deployment.nodes], 200)
    finally:
        fixture.postgres.start()
    took = wait_until("every node", lambda: all(call(node.url, "", "GET", "/readyz").ok for node in deployment.nodes))
    note(f"every node was ready {took:.1f} s after the database")
    writes.wait_for_every_kind()
