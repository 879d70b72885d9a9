"""A full disk under SQLite is a 503 with nothing half-written, and room is all that it takes to recover."""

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

from tools.faults.books import expect_balanced, expect_recovery, expect_whole
from tools.faults.calls import call, expect_only, tally, wait_until
from tools.faults.stage import Site, Stage, note
from tools.faults.writes import SUCCESSES, Writes, expect_kept
from tools.harness import Report, expect, expect_equal


def check(report: Report, stage: Stage) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keyward-disk-")))
        env = {"KEYWARD_DATA_DIR": str(folder / "data")}
        mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", str(folder)]
        if subprocess.run(mount, capture_output=True, check=False).returncode == 0:
            stack.callback(subprocess.run, ["umount", str(folder)], check=True)
            site = stack.enter_context(stage.single("SQLite", env))
            _fill(report, stage, site, "a full tmpfs", partial(_no_space, folder))
        else:
            site = stack.enter_context(replace(stage, binary=_deaf_to_xfsz(stage.binary, folder)).single("SQLite", env))
            _fill(report, stage, site, "RLIMIT_FSIZE", partial(_no_growth, site, folder / "data/keyward.db-wal"))


def _fill(report: Report, stage: Stage, site: Site, how: str, full: Callable[[], AbstractContextManager[None]]) -> None:
    writes, times = Writes(site), stage.size(5, short=1)

    with report.check(f"disk: writes get a 503 from {how}, and work again once there is room"):
        with writes.running():
            writes.wait_for_every_kind()
            for _ in range(times):
                with full():
                    _wait_for_refusals(writes, 20)
                writes.wait_for_every_kind()
        note(f"full {times} times: {tally(writes.answers)}")
        expect_only(writes.answers, *SUCCESSES, 503)

    with report.check("disk: what was acknowledged is there, and what was refused is not"):
        expect_kept(site.url, writes.promises)
        stored = {name for (name,) in site.sql("SELECT name FROM api_keys UNION SELECT name FROM agents")}
        expect(writes.refused, "nothing was refused")
        expect_equal(stored.intersection(writes.refused), set())

    with report.check("disk: nothing is damaged, stuck or half-written"):
        expect_equal(site.sql("PRAGMA integrity_check"), [["ok"]])
        expect_recovery(site.nodes[0], site.sql, skip_ahead=True)
        expect_whole(site.sql)
        expect_balanced(site)

    if not stage.is_short:
        with report.check("disk: a stop that cannot flush the audit says so, and fails"), full():
            with writes.running():
                _wait_for_refusals(writes, 20)
            # More rows than fit into whatever room is left.
            expect_only([call(site.url, site.token, "GET", site.agent_path) for _ in range(1000)], 200)
            expect_equal(site.nodes[0].stop(), 1)
            expect("audit rows unwritten" in site.nodes[0].process.stderr, "its log does not say so")


def _wait_for_refusals(writes: Writes, count: int) -> None:
    # The files may have room inside them, which the load must use up first.
    goal = len(writes.refused) + count
    wait_until("writes to be refused", lambda: len(writes.refused) >= goal, 120)


@contextmanager
def _no_space(folder: Path) -> Iterator[None]:
    with tempfile.TemporaryFile(dir=folder, buffering=0) as ballast:
        try:
            while True:
                ballast.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
        yield


@contextmanager
def _no_growth(site: Site, log: Path) -> Iterator[None]:
    pid = site.nodes[0].process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (log.stat().st_size // 2, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


def _deaf_to_xfsz(binary: Path, folder: Path) -> Path:
    """A write past the limit must fail, as on a full disk, and not end the process."""
    wrapper = folder / "keyward"
    wrapper.write_text(f"#!/bin/sh\ntrap '' XFSZ\nexec {shlex.quote(str(binary.resolve()))} \"$@\"\n")
    wrapper.chmod(0o755)
    return wrapper
