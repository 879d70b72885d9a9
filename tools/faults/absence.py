"""A node that missed a revoke, being frozen or cut off from the database, never honours the key."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager

from tools.faults.calls import Answer, call, expect_only, repeating, tally, wait_until
from tools.faults.stage import Site, Stage, note
from tools.faults.victims import WAYS, warm_victim
from tools.harness import Report, Server, expect
from tools.harness.relay import Relay

Fault = Callable[[], AbstractContextManager[None]]


@contextmanager
def frozen(node: Server) -> Iterator[None]:
    os.kill(node.process.pid, signal.SIGSTOP)
    try:
        os.waitid(os.P_PID, node.process.pid, os.WSTOPPED)
        yield
    finally:
        os.kill(node.process.pid, signal.SIGCONT)


def check(report: Report, stage: Stage) -> None:
    with Relay(stage.postgres.port) as relay, stage.cluster(relay) as site:
        bystander = site.key()["key"]
        load: list[Answer] = []

        def press() -> None:
            load.extend(call(node.url, bystander, "GET", site.agent_path) for node in site.nodes[:-1])
            time.sleep(0.005)

        with repeating([press, press]):
            with report.check("absence: a node that was frozen during the revoke refuses the key as it wakes"):
                _freeze(site, stage.size(49, short=7))
            for name, cut in [("resets", relay.resetting), ("silence", relay.black_hole)]:
                with report.check(f"absence: a node cut off by {name} answers 503, recovers, and refuses the key"):
                    _cut_off(site, cut, bystander, stage.size(7, short=1))
        with report.check("absence: the other nodes serve throughout"):
            note(tally(load))
            expect_only(load, 200)


def _freeze(site: Site, rounds: int) -> None:
    absent, asked = site.nodes[-1], list[Answer]()
    for number in range(rounds):
        victim, way = warm_victim(site, number), WAYS[number % len(WAYS)]
        with ThreadPoolExecutor(4) as pool, frozen(absent):
            way.revoke(victim, site.nodes[0])
            # The kernel takes these, so they are the first thing that the node sees.
            waiting = [pool.submit(victim.ask, absent.url) for _ in range(4)]
            time.sleep(0.05)
            expect(not any(answer.done() for answer in waiting), "the node answered while it was meant to be frozen")
        answers = [answer.result() for answer in waiting] + victim.ask_everywhere()
        expect_only(answers, way.refusal)
        asked += answers
    note(f"{rounds} freezes: {tally(asked)}")


def _cut_off(site: Site, cut: Fault, bystander: str, rounds: int) -> None:
    absent, during, recoveries = site.nodes[-1], list[Answer](), list[float]()
    for number in range(rounds):
        victim, way = warm_victim(site, number), WAYS[number % len(WAYS)]
        with cut():
            way.revoke(victim, site.nodes[0])
            during.append(victim.ask(absent.url))
            # Each answer takes a time-out, which is too slow for a short run.
            if number == 1:
                during += [call(absent.url, bystander, "GET", path) for path in (site.agent_path, "/readyz")]
            expect_only(during, 503)
        # The revoked key goes first, while the node's memory of it is as old as it can be.
        expect_only([victim.ask(absent.url)], way.refusal, 503)
        recoveries.append(wait_until("recovery", lambda: call(absent.url, bystander, "GET", site.agent_path).ok))
        expect_only(victim.ask_everywhere(), way.refusal)
    slowest = max(answer.ended - answer.started for answer in during)
    note(f"{rounds} cuts: {tally(during)}, each within {slowest:.1f} s; serving again within {max(recoveries):.2f} s")
