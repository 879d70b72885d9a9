"""Nodes that start together on an empty database migrate it once, and create one organization."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tools.faults.fixture import Fixture
from tools.harness import Report, Server, expect_equal
from tools.harness.postgres import postgres_settings

NODES = 5
ROWS = {"organizations": 1, "users": 1, "workspaces": 1, "agents": 1, "api_keys": 2}


def check(report: Report, fixture: Fixture) -> None:
    rounds = fixture.size(20, short=1)
    with report.check(f"bootstrap: {NODES} nodes start together and one sets up, on {rounds} empty databases"):
        for _ in range(rounds):
            _start_together(fixture)


def _start_together(fixture: Fixture) -> None:
    url = fixture.postgres.fresh_database()
    env = postgres_settings(url)
    with ExitStack() as stack:
        with ThreadPoolExecutor(NODES) as pool:
            nodes = list(pool.map(stack.enter_context, [Server(fixture.binary, env) for _ in range(NODES)]))

        bootstrappers = [node for node in nodes if node.first_output]
        expect_equal(len(bootstrappers), 1)
        (counts,) = fixture.postgres.sql(
            "SELECT " + ", ".join(f"(SELECT count(*) FROM {table})" for table in ROWS), url
        )
        expect_equal(dict(zip(ROWS, map(int, counts), strict=True)), ROWS)
        migrations = "SELECT bool_and(success) AND count(*) = max(version) FROM _sqlx_migrations"
        expect_equal(fixture.postgres.sql(migrations, url), [["t"]])

        # The secrets that were printed are the ones that were stored.
        bootstrap, token = bootstrappers[0].bootstrap, bootstrappers[0].sign_in().token
        for node in nodes:
            for secret in (bootstrap["accountKey"], bootstrap["agentKey"], token):
                node.api(secret).get(f"/v1/agents/{bootstrap['agentId']}")
