"""Once a revoke call has returned, no node accepts a later request with that key."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from functools import partial

from tools.faults.calls import Connection, Response, expect_only, repeating, tally
from tools.faults.fixture import Fixture, note
from tools.faults.revocable_keys import REVOCATIONS, cached_key
from tools.harness import Report, expect, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    count = fixture.size(1000, short=21)
    with fixture.cluster() as deployment, ExitStack() as stack:
        # The control key is never revoked, and must work throughout.
        control_key = current_secret = deployment.key()["key"]
        load: defaultdict[str, list[Response]] = defaultdict(list)
        late: defaultdict[int, list[Response]] = defaultdict(list)
        revoked: dict[str, tuple[float, int]] = {}

        def send_load(connection: Connection) -> None:
            for secret in (current_secret, current_secret, current_secret, control_key):
                load[secret].append(connection.call(secret, "GET", deployment.agent_path))

        # The load keeps its connections open, and always uses the key that is being revoked.
        urls = [deployment.url, deployment.url, deployment.url, *(node.url for node in deployment.nodes)]
        with repeating(partial(send_load, stack.enter_context(closing(Connection(url)))) for url in urls):
            # Revokes one key at a time: each revoke clears every cache, and could hide a revoke that did not.
            for number in range(count):
                key, revocation = cached_key(deployment, number), REVOCATIONS[number % len(REVOCATIONS)]
                current_secret = key.secret
                revocation.revoke(key, deployment.nodes[number % len(deployment.nodes)])
                revoked[key.secret] = (time.monotonic(), revocation.expected_status)
                late[revocation.expected_status] += key.read_agent_everywhere()

    probes = sum(map(len, late.values()))
    racing: list[Response] = []
    for secret, (answered, expected_status) in revoked.items():
        racing += [response for response in load[secret] if response.started <= answered]
        late[expected_status] += [response for response in load[secret] if response.started > answered]
    all_late = [response for responses in late.values() for response in responses]

    with report.check(f"revocation: after each of {count} revokes, no request gets through on any node"):
        note(f"{count // len(REVOCATIONS)} or more each of: {', '.join(revocation.name for revocation in REVOCATIONS)}")
        note(f"started after the revoke had answered: {tally(all_late)}")
        for expected_status, responses in late.items():
            expect_only(responses, expected_status)

    with report.check("revocation: the load raced the revokes, and went on after them"):
        note(f"started before the revoke had answered: {tally(racing)}")
        expect_only(racing, 200, 401, 403)
        expect(any(response.ok for response in racing), "the load never used a key before its revoke")
        expect(len(all_late) > probes, "the load never used a key after its revoke")

    with report.check("revocation: another key is served throughout, by all three nodes behind nginx"):
        shares = Counter(response.upstream for response in load[control_key] if response.upstream)
        note(f"{tally(load[control_key])}; calls per node: {sorted(shares.values())}")
        expect_only(load[control_key], 200)
        expect_equal(len(shares), 3)
