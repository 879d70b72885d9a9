"""One organization has more jobs for destinations that hang than a node runs at once. Other jobs must not wait."""

import json
import time
from collections.abc import Callable, Sized
from contextlib import AbstractContextManager, ExitStack

from tools.harness import eventually
from tools.limits.fixture import Drill, Fixture, completion, expect_only
from tools.limits.job_kinds import KINDS, JobKind, Queue, relay, signup_code
from tools.limits.provider import SilentProvider, fixed_provider, silent_provider

MAX_DELAY_SECONDS = 3
DESTINATIONS = 20
# More agents than a node has runs in progress, even when each agent has only one.
MANY_AGENTS = 1040
# These use the same slots as mail and missions, so a short run does not also spread them over many destinations.
SHARE_SLOTS = {"SMS", "answer to a mail"}


def check(drill: Drill) -> None:
    for name, kind in KINDS.items():
        with drill.guard(f"{drill.name}: {name}: set-up"), ExitStack() as cleanup, drill.fixture() as fixture:
            _check_kind(name, kind, fixture, cleanup)

    with silent_provider() as hanging, drill.fixture() as fixture:
        other = fixture.other_organization()
        _pile_up(fixture, [signup_code(fixture, hanging.url, admins=2)], 20, [hanging])
        with drill.check("signup code: 20 hang at one relay, and another organization's is on time"):
            _expect_on_time(other, signup_code, relay)


def _check_kind(name: str, kind: JobKind, fixture: Fixture, cleanup: ExitStack) -> None:
    drill, other = fixture.drill, fixture.other_organization()
    first, *rest = [cleanup.enter_context(silent_provider()) for _ in range(1 + DESTINATIONS)]

    _pile_up(fixture, [kind.connect_hanging(fixture, first.url)], kind.backlog, [first])
    situation = f"{name}: {kind.backlog} hang at one destination"
    with drill.check(f"{situation}, and another organization's is on time"):
        _expect_on_time(other, kind.connect_healthy, kind.healthy)
    with drill.check(f"{situation}, and the same organization's for another destination is on time"):
        _expect_on_time(fixture, kind.connect_healthy, kind.healthy)

    if drill.is_short and name in SHARE_SLOTS:
        return
    count = MANY_AGENTS if name == "mission" and not drill.is_short else DESTINATIONS
    queues = [kind.connect_hanging(fixture, rest[number % DESTINATIONS].url) for number in range(count)]
    jobs = max(kind.backlog, count)
    _pile_up(fixture, queues, jobs // DESTINATIONS + 1 if kind.is_broadcast else jobs, [first, *rest])
    situation = f"{name}: {jobs} more hang at {DESTINATIONS} destinations"
    with drill.check(f"{situation}, and another organization's is on time"):
        _expect_on_time(other, kind.connect_healthy, kind.healthy)
    if kind.is_run:
        with drill.check(f"{situation}, and another organization's agent can have two runs at once"):
            _expect_two_at_once(other, kind)


def _pile_up(fixture: Fixture, queues: list[Queue], calls: int, hanging: list[SilentProvider]) -> None:
    expect_only({201, 202}, fixture.flood(calls, 4, lambda number: queues[number % len(queues)](number)))

    def in_progress() -> int:
        return sum(destination.count_calls() for destination in hanging)

    eventually("a job to reach a destination that hangs", in_progress)
    fixture.wait_until_idle()
    fixture.drill.note(f"{in_progress()} jobs have reached a destination that hangs")


def _expect_on_time(
    fixture: Fixture,
    connect: Callable[[Fixture, str], Queue],
    healthy: Callable[[], AbstractContextManager[tuple[str, Sized]]],
) -> None:
    with healthy() as (url, received):
        connect(fixture, url)(0).accepted()
        started = time.monotonic()
        eventually("the job to reach its healthy destination", lambda: len(received), MAX_DELAY_SECONDS)
        fixture.drill.note(f"the job arrived after {time.monotonic() - started:.2f} s")


def _expect_two_at_once(fixture: Fixture, kind: JobKind) -> None:
    with fixed_provider() as slow:
        slow.body, slow.delay = json.dumps(completion("Hello.")).encode(), 2 * MAX_DELAY_SECONDS
        queue = kind.connect_healthy(fixture, slow.url)
        for number in range(2):
            queue(number).accepted()
        eventually("both runs to reach their model", lambda: slow.calls == 2, MAX_DELAY_SECONDS)
