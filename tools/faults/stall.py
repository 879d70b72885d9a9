"""A node that stalls in the middle of a transaction must not take the others with it."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from tools.faults.absence import Fault, frozen
from tools.faults.books import expect_balanced, expect_recovery, expect_whole
from tools.faults.calls import Answer, call, expect_only, repeating, tally, wait_until
from tools.faults.stage import Site, Stage, note
from tools.harness import Report
from tools.harness.relay import Relay

HOLDING_THE_METERS = """
    SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE datname = current_database() AND relation = 'organization_meters'::regclass AND mode = 'RowExclusiveLock'
      AND state = 'idle in transaction' AND state_change < now() - interval '0.1 s'
"""


def check(report: Report, stage: Stage) -> None:
    if stage.is_short:
        report.skip("stall", "it waits for the database's time-outs, so it has no short form")
        return
    with stage.cluster() as site:
        _stall(report, site, "frozen", partial(frozen, site.nodes[-1]), is_awake=False)
    with Relay(stage.postgres.port) as relay, stage.cluster(relay) as site:
        _stall(report, site, "cut off", relay.black_hole, is_awake=True)


def _stall(report: Report, site: Site, name: str, fault: Fault, *, is_awake: bool) -> None:
    stalled, busy, other = site.nodes[-1], site.key(), site.key()
    in_flight: list[Answer] = []

    def trigger(url: str, secret: str) -> Answer:
        return call(url, secret, "POST", f"{site.agent_path}/chat", {"message": "Hello"})

    with ExitStack() as stall:

        def catch_it_holding_locks() -> bool:
            stall.enter_context(fault())
            time.sleep(0.15)
            if site.sql(HOLDING_THE_METERS):
                return True
            stall.close()
            return False

        with ExitStack() as load:
            load.enter_context(repeating([lambda: in_flight.append(trigger(stalled.url, busy["key"]))] * 12))
            # Lifts the fault before the load is waited for.
            load.callback(stall.close)
            wait_until("the node to stall inside a transaction", catch_it_holding_locks, 60, pause=0.13)
            stalled_at = time.monotonic()

            with report.check(f"stall: with a node {name} inside a transaction, the others revoke and trigger"):
                with ThreadPoolExecutor() as pool:
                    revoke = pool.submit(call, site.nodes[0].url, site.token, "DELETE", f"/v1/api_keys/{busy['id']}")
                    answers = [trigger(site.nodes[1].url, other["key"]), revoke.result()]
                note(f"{tally(answers)}, {time.monotonic() - stalled_at:.1f} s after the stall")
                expect_only(answers, 200, 204)

            if is_awake:
                with report.check(f"stall: the calls that were under way on the node that is {name} get a 503"):

                    def caught() -> list[Answer]:
                        return [answer for answer in in_flight if answer.started < stalled_at < answer.ended]

                    wait_until("all twelve to end", lambda: len(caught()) == 12, 40)
                    note(f"{tally(caught())}, within {max(answer.ended for answer in caught()) - stalled_at:.1f} s")
                    expect_only(caught(), 503)

    with report.check(f"stall: the node that was {name} recovers, with nothing stuck or half-written"):
        wait_until("a trigger to work", lambda: trigger(stalled.url, other["key"]).ok)
        expect_recovery(site.nodes[0], site.sql, skip_ahead=True)
        expect_whole(site.sql)
        expect_balanced(site)
