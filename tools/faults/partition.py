"""A node that was frozen or cut off from the database during a revocation never accepts the revoked key."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager

from tools.faults.calls import Response, call, expect_only, repeating, tally, wait_until
from tools.faults.fixture import Deployment, Fixture, note
from tools.faults.revocable_keys import REVOCATIONS, cached_key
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


def check(report: Report, fixture: Fixture) -> None:
    with Relay(fixture.postgres.port) as relay, fixture.cluster(relay) as deployment:
        # The control key is never revoked.
        control_key = deployment.key()["key"]
        load: list[Response] = []

        def send_load() -> None:
            load.extend(call(node.url, control_key, "GET", deployment.agent_path) for node in deployment.nodes[:-1])
            time.sleep(0.005)

        with repeating([send_load, send_load]):
            with report.check("partition: a node that was frozen during the revoke refuses the key when it resumes"):
                _freeze(deployment, fixture.size(49, short=7))
            for name, cut in [("resets", relay.resetting), ("silence", relay.black_hole)]:
                with report.check(f"partition: a node cut off by {name} answers 503, recovers, and refuses the key"):
                    _cut_off(deployment, cut, control_key, fixture.size(7, short=1))
        with report.check("partition: the other nodes serve throughout"):
            note(tally(load))
            expect_only(load, 200)


def _freeze(deployment: Deployment, rounds: int) -> None:
    isolated, all_responses = deployment.nodes[-1], list[Response]()
    for number in range(rounds):
        key, revocation = cached_key(deployment, number), REVOCATIONS[number % len(REVOCATIONS)]
        with ThreadPoolExecutor(4) as pool, frozen(isolated):
            revocation.revoke(key, deployment.nodes[0])
            # The kernel queues these requests, so the node handles them first when it resumes.
            waiting = [pool.submit(key.read_agent, isolated.url) for _ in range(4)]
            time.sleep(0.05)
            expect(not any(future.done() for future in waiting), "the node answered while it was meant to be frozen")
        responses = [future.result() for future in waiting] + key.read_agent_everywhere()
        expect_only(responses, revocation.expected_status)
        all_responses += responses
    note(f"{rounds} freezes: {tally(all_responses)}")


def _cut_off(deployment: Deployment, cut: Fault, control_key: str, rounds: int) -> None:
    isolated, during, recoveries = deployment.nodes[-1], list[Response](), list[float]()
    for number in range(rounds):
        key, revocation = cached_key(deployment, number), REVOCATIONS[number % len(REVOCATIONS)]
        with cut():
            revocation.revoke(key, deployment.nodes[0])
            during.append(key.read_agent(isolated.url))
            # Only in the second round, which a short run skips: each of these calls waits for a timeout.
            if number == 1:
                during += [call(isolated.url, control_key, "GET", path) for path in (deployment.agent_path, "/readyz")]
            expect_only(during, 503)
        # Tries the revoked key first, before any other call can refresh the node's cache.
        expect_only([key.read_agent(isolated.url)], revocation.expected_status, 503)
        recoveries.append(
            wait_until("recovery", lambda: call(isolated.url, control_key, "GET", deployment.agent_path).ok)
        )
        expect_only(key.read_agent_everywhere(), revocation.expected_status)
    slowest = max(response.ended - response.started for response in during)
    note(f"{rounds} cuts: {tally(during)}, each within {slowest:.1f} s; serving again within {max(recoveries):.2f} s")
