"""The cases that measure paid calls: `trigger_agent` on capped keys, with an HTTP agent that answers at once."""

from contextlib import ExitStack

from tools.bench import baseline_servers, paid_agent, usage
from tools.bench.fixture import Fixture
from tools.bench.keyward import Keyward, keyward
from tools.bench.paid_agent import PaidAgent, trigger
from tools.bench.target import Target
from tools.bench.wrk import CONNECTIONS
from tools.harness.postgres import Postgres, postgres_settings

QUESTION, ANSWER = "Where is my order?", "It arrives tomorrow."
# Every word of a message is indexed for search, so longer ones cost more.
LONG_QUESTION = "My order of last Tuesday has not arrived, and the tracking page shows nothing new since. Where is it?"
LONG_ANSWER = "It left our depot this morning, and should be with you by noon tomorrow. I am sorry about the wait."


def on_sqlite(fixture: Fixture) -> None:
    with keyward(fixture.binary, paid_agent.SETTINGS) as server:
        _measure(fixture, server, "SQLite", 0.08)


def on_postgres(fixture: Fixture) -> None:
    with Postgres(durable=True) as postgres:
        settings = paid_agent.SETTINGS | postgres_settings(postgres.fresh_database())
        with keyward(fixture.binary, settings, postgres) as server:
            _measure(fixture, server, "PostgreSQL", 0.04)


def _measure(fixture: Fixture, server: Keyward, database: str, at_least: float) -> None:
    with ExitStack() as stack:
        brief_url = stack.enter_context(baseline_servers.http_agent(ANSWER))
        wordy_url = stack.enter_context(baseline_servers.http_agent(LONG_ANSWER))
        owner = server.server.sign_in()
        with_one_key = PaidAgent(server, owner, {"type": "http", "url": brief_url})
        with_many_keys = PaidAgent(server, owner, {"type": "http", "url": brief_url}, keys=CONNECTIONS)
        wordy_agent = PaidAgent(server, owner, {"type": "http", "url": wordy_url})
        # Keeps the memory for password hashing out of the peak.
        server.server.restart()
        stack.enter_context(usage.every_call_counted(server))

        call = trigger(QUESTION, ANSWER)
        one_key = with_one_key.target("Keyward, runs with one key", call)
        many_keys = with_many_keys.target(f"Keyward, runs with {CONNECTIONS} keys", call)
        wordy = wordy_agent.target("Keyward, runs of 20 words each way", trigger(LONG_QUESTION, LONG_ANSWER))
        alone = one_key.on_one_connection()
        agent_alone = baseline_servers.calling_agent(brief_url, QUESTION, ANSWER).on_one_connection()
        rmcp = stack.enter_context(baseline_servers.rmcp(server))
        read_alone = Target("Keyward, reads", server.load(), server).on_one_connection()
        rmcp_alone = rmcp.on_one_connection()
        fixture.compare(one_key, rmcp, many_keys, wordy, alone, agent_alone, read_alone, rmcp_alone)

    table, name = fixture.table, f"Runs on {database}"
    table.rate_ratio(f"{name}, one key: rate / bare rmcp", one_key, rmcp, at_least)
    table.rate_ratio(f"{name}, {CONNECTIONS} keys: rate / bare rmcp", many_keys, rmcp, at_least)
    table.rate_ratio(f"{name}, one key, 20 words each way: rate / bare rmcp", wordy, rmcp)
    table.spread(f"{name}, one connection: rate", [run.rate for run in alone.runs], "calls/s")
    table.added_latency(f"{name}, one connection: median latency added to the agent's", alone, agent_alone)
    table.added_latency(
        f"Reads on {database}, one connection: median latency added to bare rmcp's", read_alone, rmcp_alone
    )
    table.figure(f"{name}: Keyward's peak memory", server.peak_mb(), "MB", ("under", 100))
