"""Limits on policies: their number, their length, and the time and memory of one call."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tools.harness import eventually, expect, expect_equal
from tools.limits.fixture import Drill, Fixture, statuses

HARMLESS = 'deny if input.action == "no.such.action"\n'
RUNAWAYS = {
    "time": "xs := numbers.range(1, 5000); some a in xs; some b in xs; some c in xs; a + b + c < 0",
    "memory": "count(numbers.range(1, 30000000)) < 0",
}
# The limit is on the data segment, and the program's own pages come on top.
CHILD_PEAK_MIB = 256 + 64


def check(drill: Drill) -> None:
    with drill.fixture() as fixture:
        owner = fixture.owner
        with drill.check("an expensive policy within the limits lets the call pass"):
            source = 'deny if { input.action == "team.list"; count(numbers.range(1, 100000)) < 0 }'
            fixture.make("policies", name="Busy", source=source)
            owner.call("GET /v1/team").accepted()
        for resource, condition in RUNAWAYS.items():
            with drill.check(f"a policy over the {resource} limit denies quickly, and others are served"):
                # The probe's calls do not match this policy, but they wait for the same evaluator.
                source = f'deny if {{ input.action == "workspace.list"; {condition} }}'
                policy = fixture.make("policies", name=resource, source=source)
                try:
                    # Starts the evaluator, which may otherwise start and die between two samples.
                    owner.call("GET /v1/agents").accepted()
                    with fixture.probing(), _watching_children(fixture) as peaks:
                        reply = owner.call("GET /v1/workspaces")
                finally:
                    owner.call(f"DELETE /v1/policies/{policy['id']}").accepted()
                drill.note(f"denied after {reply.seconds:.2f} s; the evaluator's peak was {max(peaks)} MiB")
                expect(max(peaks) <= CHILD_PEAK_MIB, f"the evaluator took {max(peaks)} MiB")
                reply.refused(403, {"time": "1 s", "memory": "256 MiB"}[resource])

        with drill.check("a policy may have 32,000 characters, and no more"):
            fixture.make("policies", name="Longest", source=_of_length(32_000))
            for length in [32_001, 900_000]:
                owner.call("POST /v1/policies", {"name": "Long", "source": _of_length(length)}).refused(400, "32000")
        with drill.check("50 policies are allowed, nearly all of that length, and calls still pass"):
            policy = {"source": _of_length(32_000)}
            replies = fixture.flood(
                69, 2, lambda number: owner.call("POST /v1/policies", {**policy, "name": f"{number}"})
            )
            expect_equal(statuses(replies), {201: 48, 409: 21})
            replies[-1].refused(409, "50")
            owner.call("GET /v1/workspaces").accepted()


def _of_length(length: int) -> str:
    # Rego's parser has a limit of its own on the length of a line.
    return (HARMLESS + f"# {'a' * 97}\n" * (length // 100 + 1))[:length]


@contextmanager
def _watching_children(fixture: Fixture) -> Iterator[list[int]]:
    """Samples the peak memory of the server's child processes, in MiB."""
    peaks: list[int] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.01):
            # A thread or a child may end between any two reads.
            with suppress(OSError):
                for listing in Path(f"/proc/{fixture.server.process.pid}/task").glob("*/children"):
                    for child in listing.read_text().split():
                        found = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{child}/status").read_text())
                        peaks.extend(int(kib) // 1024 for kib in found)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        eventually("an evaluator process", lambda: peaks, 5)
        yield peaks
    finally:
        done.set()
        watcher.join()
