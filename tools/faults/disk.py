"""With SQLite, a full disk causes 503s and no partial writes, and the server recovers once there is free space."""

import errno
import resource
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from tools.faults.calls import call, expect_only, tally, wait_until
from tools.faults.fixture import Deployment, Fixture, note
from tools.faults.invariants import expect_charges_match_calls, expect_no_partial_writes, expect_recovery
from tools.faults.writes import SUCCESSES, Writes, expect_persisted
from tools.harness import Report, expect, expect_equal


def check(report: Report, fixture: Fixture) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keyward-disk-")))
        env = {"KEYWARD_DATA_DIR": str(folder / "data")}
        mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", str(folder)]
        if subprocess.run(mount, capture_output=True, check=False).returncode == 0:
            stack.callback(subprocess.run, ["umount", str(folder)], check=True)
            deployment = stack.enter_context(fixture.single("SQLite", env))
            _fill(report, fixture, deployment, "a full tmpfs", partial(_no_space, folder))
        else:
            deployment = stack.enter_context(
                replace(fixture, binary=_ignoring_sigxfsz(fixture.binary, folder)).single("SQLite", env)
            )
            _fill(
                report,
                fixture,
                deployment,
                "RLIMIT_FSIZE",
                partial(_no_growth, deployment, folder / "data/keyward.db-wal"),
            )


def _fill(
    report: Report, fixture: Fixture, deployment: Deployment, how: str, full: Callable[[], AbstractContextManager[None]]
) -> None:
    writes, times = Writes(deployment), fixture.size(5, short=1)

    with report.check(f"disk: writes get a 503 from {how}, and work again once there is space"):
        with writes.running():
            writes.wait_for_every_kind()
            for _ in range(times):
                with full():
                    _wait_for_refusals(writes, 20)
                writes.wait_for_every_kind()
        note(f"full {times} times: {tally(writes.responses)}")
        expect_only(writes.responses, *SUCCESSES, 503)

    with report.check("disk: acknowledged writes are stored, and refused writes are not"):
        expect_persisted(deployment.url, writes.expectations)
        stored = {name for (name,) in deployment.sql("SELECT name FROM api_keys UNION SELECT name FROM agents")}
        expect(writes.refused, "nothing was refused")
        expect_equal(stored.intersection(writes.refused), set())

    with report.check("disk: nothing is damaged, stuck or half-written"):
        expect_equal(deployment.sql("PRAGMA integrity_check"), [["ok"]])
        expect_recovery(deployment.nodes[0], deployment.sql, skip_ahead=True)
        expect_no_partial_writes(deployment.sql)
        expect_charges_match_calls(deployment)

    if not fixture.is_short:
        with report.check("disk: a stop that cannot flush the audit says so, and fails"), full():
            with writes.running():
                _wait_for_refusals(writes, 20)
            # More rows than fit into the remaining space.
            expect_only(
                [call(deployment.url, deployment.token, "GET", deployment.agent_path) for _ in range(1000)], 200
            )
            expect_equal(deployment.nodes[0].stop(), 1)
            expect("audit rows unwritten" in deployment.nodes[0].process.stderr, "the log omits the lost audit rows")


def _wait_for_refusals(writes: Writes, count: int) -> None:
    # The files may have free pages, which the load must use up first.
    goal = len(writes.refused) + count
    wait_until("writes to be refused", lambda: len(writes.refused) >= goal, 120)


@contextmanager
def _no_space(folder: Path) -> Iterator[None]:
    with tempfile.TemporaryFile(dir=folder, buffering=0) as filler:
        try:
            while True:
                filler.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
        yield


@contextmanager
def _no_growth(deployment: Deployment, log: Path) -> Iterator[None]:
    pid = deployment.nodes[0].process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (log.stat().st_size // 2, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def _ignoring_sigxfsz(binary: Path, folder: Path) -> Path:
    """Wraps the binary to ignore SIGXFSZ, so that a write past the limit fails instead of killing the process."""
    wrapper = folder / "keyward"
    wrapper.write_text(f"#!/bin/sh\ntrap '' XFSZ\nexec {shlex.quote(str(binary.resolve()))} \"$@\"\n")
    wrapper.chmod(0o755)
    return wrapper
