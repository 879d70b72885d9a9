"""After SIGTERM, a node answers every request that a proxy can no longer retry elsewhere.

The checks force two short race windows that a rolling restart hits only by chance.
"""

import os
import signal
import time
from contextlib import ExitStack, closing

from tools.faults.calls import Connection, expect_only
from tools.faults.fixture import Fixture
from tools.faults.partition import frozen
from tools.harness import Report, expect_equal

CONNECTIONS = 20


def check(report: Report, fixture: Fixture) -> None:
    with fixture.single("SQLite") as deployment, ExitStack() as stack:
        node = deployment.nodes[0]

        def connect() -> list[Connection]:
            return [stack.enter_context(closing(Connection(deployment.url))).connect() for _ in range(CONNECTIONS)]

        with report.check("drain: requests that wait in the listener's backlog at SIGTERM are answered"):
            with frozen(node):
                connections = connect()
                for connection in connections:
                    connection.send(deployment.token, "POST", "/v1/agents", {"name": "Queued"})
                os.kill(node.process.pid, signal.SIGTERM)
            expect_only([connection.receive() for connection in connections], 201)
            expect_equal(node.process.wait(30), 0)

        node.start()
        with report.check("drain: a new connection's first request is answered if it comes just after SIGTERM"):
            connections = connect()
            # The backlog is first in, first out, so once this call returns, all those connections are accepted.
            deployment.owner.get(deployment.agent_path)
            os.kill(node.process.pid, signal.SIGTERM)
            node.process.wait_for_log("stopping")
            time.sleep(0.05)
            for connection in connections:
                connection.send(deployment.token, "POST", "/v1/agents", {"name": "Late"})
            expect_only([connection.receive() for connection in connections], 201)
            expect_equal(node.process.wait(30), 0)
