"""`kill -9` during token-priced calls leaves no reservation stuck, and no call that the ledger does not cover."""

from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

from tools.faults.billing_model import billing_model
from tools.faults.calls import BROKEN, expect_only, tally, wait_until
from tools.faults.fixture import Fixture, note
from tools.faults.invariants import expect_no_partial_writes, expect_recovery
from tools.faults.priced_agent import PricedAgent, mixed_chat
from tools.harness import Report, expect, expect_equal

# Enough to reserve every run that is in flight at the kill, with some left to race for afterwards.
CAP_PER_RUN_IN_FLIGHT = 750


def check(report: Report, fixture: Fixture) -> None:
    in_flight, later_runs, callers = (15, 50, 10) if fixture.is_short else (50, 200, 25)
    with billing_model() as model, fixture.cluster() as deployment:
        agent, node = PricedAgent(deployment, model, in_flight * CAP_PER_RUN_IN_FLIGHT), deployment.nodes[-1]
        with ThreadPoolExecutor(in_flight) as pool, model.holding_answers():
            pending = [pool.submit(agent.chat, mixed_chat(number), node.url) for number in range(in_flight)]
            wait_until("every run to reach the model", lambda: len(model.calls) == in_flight)
            node.kill()
        responses = [future.result() for future in pending]

        with report.check(f"bill-crash: a node dies with {in_flight} runs at the model, and no reservation is stuck"):
            expect_only(responses, 202, BROKEN)
            expect_recovery(node, deployment.sql, skip_ahead=fixture.is_short)
            interrupted = len(deployment.sql("SELECT id FROM runs WHERE error_code = 'interrupted'"))
            starts = Counter(call.message for call in model.calls if call.is_first_step)
            restarted = sum(count > 1 for count in starts.values())
            note(f"{tally(responses)}; {interrupted} runs ended as interrupted, and {restarted} missions started again")
            expect_equal(interrupted, sum(response.status == BROKEN for response in responses))
            expect(interrupted and restarted, "the kill did not cut short both a run and a mission")

        with report.check("bill-crash: each run's charges cover what the model billed for it"):
            _expect_each_run_covered(agent)

        with report.check("bill-crash: once the rest is spent, the ledger covers the bill and is within the cap"):
            later = agent.race(range(in_flight, in_flight + later_runs), callers)
            ledger = agent.ledger()
            note(f"{tally(later)}; the model billed {model.credits}, the ledger has {ledger}, the cap is {agent.cap}")
            expect_equal({response.status for response in later}, {200, 202, 402})
            expect(model.credits <= ledger <= agent.cap, "the ledger is not between the bill and the cap")
            expect_equal(deployment.owner.get(f"/v1/api_keys/{agent.key['id']}")["spentCredits"], ledger)
            expect_no_partial_writes(deployment.sql)


def _expect_each_run_covered(agent: PricedAgent) -> None:
    """A total would hide an unpaid call, because a lost call is charged its whole reservation."""
    rows = agent.deployment.sql(
        """SELECT split_part(body, ':', 1), credits FROM charges JOIN messages ON run_id = cause_id
           WHERE role = 'user' AND state = 'spent'"""
    )
    paid: dict[str, list[int]] = defaultdict(list)
    billed: dict[str, list[int]] = defaultdict(list)
    for run, credits in rows:
        paid[run].append(int(credits))
    for call in agent.model.calls:
        billed[call.message.partition(":")[0]].append(call.credits)
    for run, calls in billed.items():
        is_covered = len(paid[run]) == len(calls) and sum(paid[run]) >= sum(calls)
        expect(is_covered, f"{run} was billed {calls} and charged {paid[run]}")
