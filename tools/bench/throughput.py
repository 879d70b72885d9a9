"""The cases that compare one rate of calls with another."""

from contextlib import ExitStack

from tools.bench import policies, rivals
from tools.bench.calls import LIST_CONVERSATIONS, LIST_TOOLS
from tools.bench.contender import Contender
from tools.bench.keyward import Keyward, keyward
from tools.bench.provider import Provider, chatter_of
from tools.bench.stage import Stage
from tools.bench.table import cores
from tools.harness import expect_equal
from tools.harness.postgres import Postgres, postgres_settings

PAGE = 25


def core(stage: Stage) -> None:
    with keyward(stage.binary) as server, ExitStack() as stack:
        ours = Contender("Keyward", server.load(), server)
        rmcp = stack.enter_context(rivals.rmcp(server))
        same_allocator = stack.enter_context(rivals.rmcp_with_mimalloc(server))
        axum = stack.enter_context(rivals.axum(server))
        typescripts = _typescripts(server, stack)
        fastmcp = stack.enter_context(rivals.fastmcp(server))
        stage.compare(axum, rmcp, ours, same_allocator, *typescripts, fastmcp)
    stage.table.rate_ratio("SQLite: rate / bare rmcp", ours, rmcp, 0.7)
    our_p99s, their_p99s = ([run.p99_ms for run in contender.runs] for contender in (ours, rmcp))
    stage.table.ratio("SQLite: p99 / bare rmcp", our_p99s, their_p99s, ("at most", 2))
    for typescript in typescripts:
        stage.table.rate_ratio(f"SQLite: rate / {typescript.name}", ours, typescript, 10)
    for other in (same_allocator, axum, fastmcp):
        stage.table.rate_ratio(f"SQLite: rate / {other.name}", ours, other)


def tools_list(stage: Stage) -> None:
    with keyward(stage.binary) as server:
        listing = Contender("Keyward, tools/list", server.load(LIST_TOOLS), server)
        calling = Contender("Keyward", server.load(), server)
        stage.compare(listing, calling)
    stage.table.rate_ratio("`tools/list`: rate / `get_agent_config`", listing, calling, 1)


def with_policies(stage: Stage) -> None:
    with keyward(stage.binary) as governed, keyward(stage.binary) as forgetful, keyward(stage.binary) as plain:
        policies.enforce(governed)
        policies.enforce(forgetful, policies.READING_THE_ID)
        remembered = Contender("Keyward, five policies, verdict remembered", governed.load(), governed)
        evaluated = Contender("Keyward, five policies, evaluated for each call", forgetful.load(), forgetful)
        none = Contender("Keyward", plain.load(), plain)
        stage.compare(remembered, none, evaluated)
        stage.table.figure("Five policies: peak memory", forgetful.peak_mb(), "MB", ("under", 100))
    stage.table.rate_ratio("Five policies, verdict remembered: rate / none", remembered, none, 0.7)
    stage.table.rate_ratio("Five policies, evaluated for each call: rate / none", evaluated, none, 0.7)


def conversations(stage: Stage) -> None:
    with Provider() as provider, keyward(stage.binary, provider.settings) as server, ExitStack() as stack:
        # Each run leaves a conversation.
        with provider.waiting_runs(server, chatter_of(server), 4 * PAGE):
            pass
        ours = Contender(f"Keyward, {PAGE} conversations", server.load(LIST_CONVERSATIONS), server)
        expect_equal(len(ours.load.result["structuredContent"]["data"]), PAGE)
        typescripts = _typescripts(server, stack)
        constant = stack.enter_context(rivals.rmcp_repeating(server, ours.load))
        stage.compare(ours, constant, *typescripts)
        stage.table.figure(f"{PAGE} conversations: peak memory", server.peak_mb(), "MB", ("under", 100))
    stage.table.rate_ratio(f"{PAGE} conversations: rate / {constant.name}", ours, constant)
    for typescript in typescripts:
        stage.table.rate_ratio(f"{PAGE} conversations: rate / {typescript.name}", ours, typescript, 2)


def on_postgres(stage: Stage) -> None:
    with (
        Postgres(durable=True) as postgres,
        keyward(stage.binary, postgres_settings(postgres.fresh_database()), postgres) as server,
        rivals.rmcp(server) as rmcp,
    ):
        ours = Contender("Keyward on PostgreSQL", server.load(), server)
        stage.compare(ours, rmcp)
    stage.table.rate_ratio("PostgreSQL: rate / bare rmcp", ours, rmcp, 0.3)


def slow_provider(stage: Stage) -> None:
    count = stage.sizes.waiting_runs
    with Provider() as provider, keyward(stage.binary, provider.settings) as server:
        chatter, load = chatter_of(server), server.load()
        name = f"Keyward, {count:,} runs waiting"
        busy = Contender(name, load, server, during=lambda: provider.waiting_runs(server, chatter, count))
        quiet = Contender("Keyward", load, server)
        stage.compare(busy, quiet)
    stage.table.rate_ratio(f"{count:,} runs waiting: rate of reads / none waiting", busy, quiet, 0.8)


def _typescripts(model: Keyward, stack: ExitStack) -> list[Contender]:
    """One process is how the SDK is usually run. It takes one for each core to use the machine as Keyward does."""
    return [stack.enter_context(rivals.typescript(model, processes)) for processes in sorted({1, cores()})]
