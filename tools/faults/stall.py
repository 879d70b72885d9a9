"""A node that stalls in the middle of a transaction must not block the other nodes."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from tools.faults.calls import Response, call, expect_only, repeating, tally, wait_until
from tools.faults.fixture import Deployment, Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes, expect_recovery
from tools.faults.partition import Fault, frozen
from tools.harness import Report
from tools.harness.relay import Relay

HOLDING_THE_METERS = """
    SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE datname = current_database() AND relation = 'organization_meters'::regclass AND mode = 'RowExclusiveLock'
      AND state = 'idle in transaction' AND state_change < now() - interval '0.1 s'
"""


def check(report: Report, fixture: Fixture) -> None:
    if fixture.is_short:
        report.skip("stall", "it waits for the database's timeouts, so it has no short form")
        return
    with fixture.cluster() as deployment:
        _stall(report, deployment, "frozen", partial(frozen, deployment.nodes[-1]), is_running=False)
    with Relay(fixture.postgres.port) as relay, fixture.cluster(relay) as deployment:
        _stall(report, deployment, "cut off", relay.black_hole, is_running=True)


def _stall(report: Report, deployment: Deployment, name: str, fault: Fault, *, is_running: bool) -> None:
    stalled, busy, other = deployment.nodes[-1], deployment.key(), deployment.key()
    in_flight: list[Response] = []

    def trigger(url: str, secret: str) -> Response:
        return call(url, secret, "POST", f"{deployment.agent_path}/chat", {"message": "Hello"})

    with ExitStack() as stall:

        def catch_it_holding_locks() -> bool:
            stall.enter_context(fault())
            time.sleep(0.15)
            if deployment.sql(HOLDING_THE_METERS):
                return True
            stall.close()
            return False

        with ExitStack() as load:
            load.enter_context(repeating([lambda: in_flight.append(trigger(stalled.url, busy["key"]))] * 12))
            # Ends the fault before waiting for the load threads.
            load.callback(stall.close)
            wait_until("the node to stall inside a transaction", catch_it_holding_locks, 60, pause=0.13)
            stalled_at = time.monotonic()

            with report.check(f"stall: with a node {name} inside a transaction, the others revoke and trigger"):
                with ThreadPoolExecutor() as pool:
                    revoke = pool.submit(
                        call, deployment.nodes[0].url, deployment.token, "DELETE", f"/v1/api_keys/{busy['id']}"
                    )
                    responses = [trigger(deployment.nodes[1].url, other["key"]), revoke.result()]
                note(f"{tally(responses)}, {time.monotonic() - stalled_at:.1f} s after the stall")
                expect_only(responses, 200, 204)

            if is_running:
                with report.check(f"stall: the calls in flight on the node that is {name} get a 503"):

                    def caught() -> list[Response]:
                        return [response for response in in_flight if response.started < stalled_at < response.ended]

                    wait_until("all twelve calls to end", lambda: len(caught()) == 12, 40)
                    note(f"{tally(caught())}, within {max(response.ended for response in caught()) - stalled_at:.1f} s")
                    expect_only(caught(), 503)

    with report.check(f"stall: the node that was {name} recovers, with nothing stuck or half-written"):
        wait_until("a trigger to work", lambda: trigger(stalled.url, other["key"]).ok)
        expect_recovery(deployment.nodes[0], deployment.sql, skip_ahead=True)
        expect_no_partial_writes(deployment.sql)
        expect_charges_match_calls(deployment)
