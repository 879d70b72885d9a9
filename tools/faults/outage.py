"""While PostgreSQL restarts the nodes answer 503, and then they carry on by themselves."""

from tools.faults.books import expect_balanced, expect_recovery, expect_whole
from tools.faults.calls import call, expect_only, tally, wait_until
from tools.faults.stage import Site, Stage, note
from tools.faults.writes import SUCCESSES, Writes, expect_kept
from tools.harness import Report


def check(report: Report, stage: Stage) -> None:
    with stage.cluster() as site:
        writes = Writes(site)
        with writes.running():
            writes.wait_for_every_kind()
            for number in range(stage.size(6, short=1)):
                crash = number % 2 == 1
                with report.check(f"outage: PostgreSQL {'crashes' if crash else 'stops'}; 503s, and then recovery"):
                    _restart(stage, site, writes, crash=crash)

        with report.check("outage: every call succeeded or got a 503, and none hung"):
            slowest = max(answer.ended - answer.started for answer in writes.answers)
            note(f"{tally(writes.answers)}; the slowest took {slowest:.1f} s")
            expect_only(writes.answers, *SUCCESSES, 503)

        with report.check("outage: nothing is lost, stuck or half-written"):
            expect_kept(site.url, writes.promises)
            expect_recovery(site.nodes[0], site.sql, skip_ahead=stage.is_short)
            expect_whole(site.sql)
            expect_balanced(site)


def _restart(stage: Stage, site: Site, writes: Writes, *, crash: bool) -> None:
    asked = len(writes.answers)
    stage.postgres.stop(crash=crash)
    try:
        wait_until("a 503", lambda: any(answer.status == 503 for answer in writes.answers[asked:]))
        # This waits out a time-out, which is too slow for a short run.
        if not stage.is_short:
            expect_only([call(site.url, site.token, "POST", "/v1/api_keys", {"name": "Never made"})], 503)
        expect_only([call(node.url, "", "GET", "/readyz") for node in site.nodes], 503)
        expect_only([call(node.url, "", "GET", "/healthz") for node in site.nodes], 200)
    finally:
        stage.postgres.start()
    took = wait_until("every node", lambda: all(call(node.url, "", "GET", "/readyz").ok for node in site.nodes))
    note(f"every node was ready {took:.1f} s after the database")
    writes.wait_for_every_kind()
