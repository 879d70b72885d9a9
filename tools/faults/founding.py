"""Nodes that start together on an empty database migrate it once, and found one organization."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tools.faults.stage import Stage
from tools.harness import Report, Server, expect_equal
from tools.harness.postgres import postgres_settings

NODES = 5
ROWS = {"organizations": 1, "users": 1, "workspaces": 1, "agents": 1, "api_keys": 2}


def check(report: Report, stage: Stage) -> None:
    rounds = stage.size(20, short=1)
    with report.check(f"founding: {NODES} nodes start together and one founds, on each of {rounds} empty databases"):
        for _ in range(rounds):
            _start_together(stage)


def _start_together(stage: Stage) -> None:
    url = stage.postgres.fresh_database()
    env = postgres_settings(url)
    with ExitStack() as stack:
        with ThreadPoolExecutor(NODES) as pool:
            nodes = list(pool.map(stack.enter_context, [Server(stage.binary, env) for _ in range(NODES)]))

        founders = [node for node in nodes if node.greeting]
        expect_equal(len(founders), 1)
        (counts,) = stage.postgres.sql("SELECT " + ", ".join(f"(SELECT count(*) FROM {table})" for table in ROWS), url)
        expect_equal(dict(zip(ROWS, map(int, counts), strict=True)), ROWS)
        migrations = "SELECT bool_and(success) AND count(*) = max(version) FROM _sqlx_migrations"
        expect_equal(stage.postgres.sql(migrations, url), [["t"]])

        # The secrets that were printed are the ones that were stored.
        founding, token = founders[0].founding, founders[0].sign_in().token
        for node in nodes:
            for secret in (founding["accountKey"], founding["agentKey"], token):
                node.api(secret).get(f"/v1/agents/{founding['agentId']}")
