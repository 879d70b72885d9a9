"""Restarting the nodes in turn behind nginx, by SIGTERM alone, fails no call and repeats none."""

from tools.faults.books import expect_balanced, expect_recovery, expect_whole
from tools.faults.calls import Answer, call, expect_only, repeating, tally
from tools.faults.stage import Stage, note
from tools.faults.writes import SUCCESSES, Writes, expect_kept
from tools.harness import Report, expect, expect_equal

MADE_TWICE = """SELECT name FROM (SELECT name FROM api_keys UNION ALL SELECT name FROM agents) AS made
    WHERE name LIKE 'Written %' GROUP BY name HAVING count(*) > 1"""


def check(report: Report, stage: Stage) -> None:
    restarts = stage.size(60, short=3)
    with stage.cluster() as site:
        writes, reader, reads = Writes(site), site.key(), list[Answer]()

        def read() -> None:
            reads.append(call(site.url, reader["key"], "GET", site.agent_path))

        with report.check(f"rolling: {restarts} restarts fail no call, POSTs included"):
            with writes.running(), repeating([read, read]):
                writes.wait_for_every_kind()
                for number in range(restarts):
                    node = site.nodes[number % len(site.nodes)]
                    expect_equal(node.stop(), 0)
                    writes.wait_for_more(5)
                    node.start()
                    writes.wait_for_more(5)
            passed_on = sum("," in answer.upstream for answer in writes.answers)
            note(f"reads: {tally(reads)}; writes: {tally(writes.answers)}, {passed_on} passed on to another node")
            expect_only(reads + writes.answers, *SUCCESSES)
            expect(passed_on, "no write met a node that was down")

        with report.check("rolling: no change is lost or made twice, and no run is cut short"):
            expect_kept(site.url, writes.promises)
            expect_equal(site.sql(MADE_TWICE), [])
            expect_recovery(site.nodes[0], site.sql, skip_ahead=False)
            runs = sum(promise.kind in ("run", "mission") for promise in writes.promises)
            expect_equal(site.sql("SELECT status, count(*) FROM runs GROUP BY status"), [["completed", str(runs)]])
            expect_whole(site.sql)
            expect_balanced(site)
            expect_equal(len(site.provider.calls), runs)

        with report.check("rolling: each read has its audit row, so every stop flushed its queue"):
            for node in site.nodes:
                expect_equal(node.stop(), 0)
            audited = site.sql(f"SELECT count(*) FROM audit WHERE key_id = '{reader['id']}' AND transport = 'rest'")
            expect_equal(audited, [[str(sum(answer.ok for answer in reads))]])
