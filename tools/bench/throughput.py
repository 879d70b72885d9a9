"""The cases that compare throughput."""

from contextlib import ExitStack

from tools.bench import baseline_servers, policies
from tools.bench.calls import LIST_CONVERSATIONS, LIST_TOOLS
from tools.bench.fixture import Fixture
from tools.bench.keyward import keyward
from tools.bench.provider import Provider, chat_api_of
from tools.bench.target import Target
from tools.harness import expect_equal
from tools.harness.postgres import Postgres, postgres_settings

PAGE = 25


def core(fixture: Fixture) -> None:
    with keyward(fixture.binary) as server, ExitStack() as stack:
        ours = Target("Keyward", server.load(), server)
        rmcp = stack.enter_context(baseline_servers.rmcp(server))
        same_allocator = stack.enter_context(baseline_servers.rmcp_with_mimalloc(server))
        axum = stack.enter_context(baseline_servers.axum(server))
        typescript = stack.enter_context(baseline_servers.typescript(server))
        fastmcp = stack.enter_context(baseline_servers.fastmcp(server))
        fixture.compare(axum, rmcp, ours, same_allocator, typescript, fastmcp)
    fixture.table.rate_ratio("SQLite: rate / bare rmcp", ours, rmcp, 0.7)
    fixture.table.rate_ratio(f"SQLite: rate / {same_allocator.name}", ours, same_allocator, 0.85)
    our_p99s, their_p99s = ([run.p99_ms for run in target.runs] for target in (ours, rmcp))
    fixture.table.ratio("SQLite: p99 / bare rmcp", our_p99s, their_p99s, ("at most", 2))
    for other in (axum, typescript, fastmcp):
        fixture.table.rate_ratio(f"SQLite: rate / {other.name}", ours, other)


def tools_list(fixture: Fixture) -> None:
    with keyward(fixture.binary) as server:
        listing = Target("Keyward, tools/list", server.load(LIST_TOOLS), server)
        calling = Target("Keyward", server.load(), server)
        fixture.compare(listing, calling)
    fixture.table.rate_ratio("`tools/list`: rate / `get_agent_config`", listing, calling, 1)


def with_policies(fixture: Fixture) -> None:
    with keyward(fixture.binary) as caching, keyward(fixture.binary) as non_caching, keyward(fixture.binary) as plain:
        policies.enforce(caching)
        policies.enforce(non_caching, policies.UNCACHEABLE_POLICIES)
        cached = Target("Keyward, five policies, verdict cached", caching.load(), caching)
        evaluated = Target("Keyward, five policies, evaluated for each call", non_caching.load(), non_caching)
        none = Target("Keyward", plain.load(), plain)
        fixture.compare(cached, none, evaluated)
        fixture.table.figure("Five policies: peak memory", non_caching.peak_mb(), "MB", ("under", 100))
    fixture.table.rate_ratio("Five policies, verdict cached: rate / none", cached, none, 0.7)
    fixture.table.rate_ratio("Five policies, evaluated for each call: rate / none", evaluated, none, 0.5)


def conversations(fixture: Fixture) -> None:
    with Provider() as provider, keyward(fixture.binary, provider.settings) as server, ExitStack() as stack:
        # Each run leaves a conversation.
        with provider.waiting_runs(server, chat_api_of(server), 4 * PAGE):
            pass
        ours = Target(f"Keyward, {PAGE} conversations", server.load(LIST_CONVERSATIONS), server)
        expect_equal(len(ours.load.result["structuredContent"]["data"]), PAGE)
        constant = stack.enter_context(baseline_servers.rmcp_repeating(server, ours.load))
        fixture.compare(ours, constant)
        fixture.table.figure(f"{PAGE} conversations: peak memory", server.peak_mb(), "MB", ("under", 100))
    fixture.table.rate_ratio(f"{PAGE} conversations: rate / {constant.name}", ours, constant)


def on_postgres(fixture: Fixture) -> None:
    with (
        Postgres(durable=True) as postgres,
        keyward(fixture.binary, postgres_settings(postgres.fresh_database()), postgres) as server,
        baseline_servers.rmcp(server) as rmcp,
    ):
        ours = Target("Keyward on PostgreSQL", server.load(), server)
        fixture.compare(ours, rmcp)
    fixture.table.rate_ratio("PostgreSQL: rate / bare rmcp", ours, rmcp, 0.3)


def slow_provider(fixture: Fixture) -> None:
    count = fixture.sizes.waiting_runs
    with Provider() as provider, keyward(fixture.binary, provider.settings) as server:
        chat_api, load = chat_api_of(server), server.load()
        name = f"Keyward, {count:,} runs waiting"
        busy = Target(name, load, server, during=lambda: provider.waiting_runs(server, chat_api, count))
        quiet = Target("Keyward", load, server)
        fixture.compare(busy, quiet)
    fixture.table.rate_ratio(f"{count:,} runs waiting: rate of reads / none waiting", busy, quiet, 0.8)
