"""Restarting the nodes in turn behind nginx, by SIGTERM alone, fails no call and repeats none."""

from tools.faults.calls import Response, call, expect_only, repeating, tally
from tools.faults.fixture import Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes, expect_recovery
from tools.faults.writes import SUCCESSES, Writes, expect_persisted
from tools.harness import Report, expect, expect_equal

DUPLICATES = """SELECT name FROM (SELECT name FROM api_keys UNION ALL SELECT name FROM agents) AS made
    WHERE name LIKE 'Written %' GROUP BY name HAVING count(*) > 1"""


def check(report: Report, fixture: Fixture) -> None:
    restarts = fixture.size(60, short=3)
    with fixture.cluster() as deployment:
        writes, reader, reads = Writes(deployment), deployment.key(), list[Response]()

        def read() -> None:
            reads.append(call(deployment.url, reader["key"], "GET", deployment.agent_path))

        with report.check(f"rolling: {restarts} restarts fail no call, POSTs included"):
            with writes.running(), repeating([read, read]):
                writes.wait_for_every_kind()
                for number in range(restarts):
                    node = deployment.nodes[number % len(deployment.nodes)]
                    expect_equal(node.stop(), 0)
                    writes.wait_for_more(5)
                    node.start()
                    writes.wait_for_more(5)
            retried = sum("," in response.upstream for response in writes.responses)
            note(f"reads: {tally(reads)}; writes: {tally(writes.responses)}, {retried} retried on another node")
            expect_only(reads + writes.responses, *SUCCESSES)
            expect(retried, "no write was sent to a node that was down")

        with report.check("rolling: no change is lost or made twice, and no run is cut short"):
            expect_persisted(deployment.url, writes.expectations)
            expect_equal(deployment.sql(DUPLICATES), [])
            expect_recovery(deployment.nodes[0], deployment.sql, skip_ahead=False)
            runs = sum(expectation.kind in ("run", "mission") for expectation in writes.expectations)
            expect_equal(
                deployment.sql("SELECT status, count(*) FROM runs GROUP BY status"), [["completed", str(runs)]]
            )
            expect_no_partial_writes(deployment.sql)
            expect_charges_match_calls(deployment)
            expect_equal(len(deployment.provider.calls), runs)

        with report.check("rolling: each read has its audit row, so every stop flushed its queue"):
            for node in deployment.nodes:
                expect_equal(node.stop(), 0)
            audited = deployment.sql(
                f"SELECT count(*) FROM audit WHERE key_id = '{reader['id']}' AND transport = 'rest'"
            )
            expect_equal(audited, [[str(sum(response.ok for response in reads))]])
