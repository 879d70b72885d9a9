"""SIGTERM answers every request that a proxy could no longer take back.

These are the two narrow moments that a rolling restart meets only by chance, held open.
"""

import os
import signal
import time
from contextlib import ExitStack, closing

from tools.faults.absence import frozen
from tools.faults.calls import Line, expect_only
from tools.faults.stage import Stage
from tools.harness import Report, expect_equal

CONNECTIONS = 20


def check(report: Report, stage: Stage) -> None:
    with stage.single("SQLite") as site, ExitStack() as stack:
        node = site.nodes[0]

        def connect() -> list[Line]:
            return [stack.enter_context(closing(Line(site.url))).connect() for _ in range(CONNECTIONS)]

        with report.check("drain: requests that wait in the listener's backlog at SIGTERM are answered"):
            with frozen(node):
                lines = connect()
                for line in lines:
                    line.send(site.token, "POST", "/v1/agents", {"name": "Queued"})
                os.kill(node.process.pid, signal.SIGTERM)
            expect_only([line.receive() for line in lines], 201)
            expect_equal(node.process.wait(30), 0)

        node.start()
        with report.check("drain: a new connection's first request is answered if it comes just after SIGTERM"):
            lines = connect()
            # The backlog is in order, so once this is answered they have all been accepted.
            site.owner.get(site.agent_path)
            os.kill(node.process.pid, signal.SIGTERM)
            node.process.wait_for_log("stopping")
            time.sleep(0.05)
            for line in lines:
                line.send(site.token, "POST", "/v1/agents", {"name": "Late"})
            expect_only([line.receive() for line in lines], 201)
            expect_equal(node.process.wait(30), 0)
