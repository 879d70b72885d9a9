"""Once a revoke has answered, no later request gets through, on any node."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from functools import partial

from tools.faults.calls import Answer, Line, expect_only, repeating, tally
from tools.faults.stage import Stage, note
from tools.faults.victims import WAYS, warm_victim
from tools.harness import Report, expect, expect_equal


def check(report: Report, stage: Stage) -> None:
    count = stage.size(1000, short=21)
    with stage.cluster() as site, ExitStack() as stack:
        bystander = target = site.key()["key"]
        load: defaultdict[str, list[Answer]] = defaultdict(list)
        late: defaultdict[int, list[Answer]] = defaultdict(list)
        revoked: dict[str, tuple[float, int]] = {}

        def press(line: Line) -> None:
            for secret in (target, target, target, bystander):
                load[secret].append(line.call(secret, "GET", site.agent_path))

        # The load keeps its connections open, and races each revoke with the very key that it is about.
        urls = [site.url, site.url, site.url, *(node.url for node in site.nodes)]
        with repeating(partial(press, stack.enter_context(closing(Line(url)))) for url in urls):
            # One at a time: any revoke empties every cache, and so would cover for another that failed to.
            for number in range(count):
                victim, way = warm_victim(site, number), WAYS[number % len(WAYS)]
                target = victim.secret
                way.revoke(victim, site.nodes[number % len(site.nodes)])
                revoked[victim.secret] = (time.monotonic(), way.refusal)
                late[way.refusal] += victim.ask_everywhere()

    probes = sum(map(len, late.values()))
    racing: list[Answer] = []
    for secret, (answered, refusal) in revoked.items():
        racing += [answer for answer in load[secret] if answer.started <= answered]
        late[refusal] += [answer for answer in load[secret] if answer.started > answered]
    all_late = [answer for answers in late.values() for answer in answers]

    with report.check(f"revocation: after each of {count} revokes, no request gets through on any node"):
        note(f"{count // len(WAYS)} or more each of: {', '.join(way.name for way in WAYS)}")
        note(f"started after the revoke had answered: {tally(all_late)}")
        for refusal, answers in late.items():
            expect_only(answers, refusal)

    with report.check("revocation: the load raced the revokes, and went on after them"):
        note(f"started before it had: {tally(racing)}")
        expect_only(racing, 200, 401, 403)
        expect(any(answer.ok for answer in racing), "the load never used a key before its revoke")
        expect(len(all_late) > probes, "the load never used a key after its revoke")

    with report.check("revocation: another key is served throughout, by all three nodes behind nginx"):
        shares = Counter(answer.upstream for answer in load[bystander] if answer.upstream)
        note(f"{tally(load[bystander])}; nginx dealt {sorted(shares.values())}")
        expect_only(load[bystander], 200)
        expect_equal(len(shares), 3)
