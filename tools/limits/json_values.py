"""The limit on the values in a JSON body: bodies far above it, and the costliest bodies within it."""

import json

from tools.harness import Json, expect
from tools.limits.fixture import Drill, Fixture, completion, expect_only, tool_call
from tools.limits.provider import fixed_provider
from tools.limits.raw_http import KIB, MIB, Client, Reply
from tools.limits.shapes import AT_ONCE, HOLE, MAX_VALUES, PEAK_MIB, REFUSAL, all_shapes, array_chains, as_json, chains

# Leaves room for the values of the request around the shape.
MOST_VALUES = MAX_VALUES - 20


def check(drill: Drill) -> None:
    with drill.fixture(peak_mib=PEAK_MIB, is_tight=True) as fixture:
        _above_the_limit(drill, fixture)
        _at_the_limit(drill, fixture)
        _within_the_limit(drill, fixture)


def _above_the_limit(drill: Drill, fixture: Fixture) -> None:
    reader, anonymous = fixture.key("read:agents"), fixture.anonymous
    agent_key = Client(reader.port, fixture.server.bootstrap["agentKey"])
    agent_mcp = f"POST /v1/agents/{fixture.agent_id}/mcp"
    # The number is how deep a chain can be, so that the whole body is within the limit on nesting.
    routes: dict[str, tuple[Client, str, Json, int]] = {
        "MCP": (reader, "POST /v1/mcp", tool_call("list_agents", {"x": HOLE}), 60),
        "an MCP batch": (reader, "POST /v1/mcp", [tool_call("list_agents", {"x": HOLE})], 59),
        "an agent's MCP": (agent_key, agent_mcp, tool_call("get_agent_config", {}, _meta={"x": HOLE}), 60),
        "REST": (reader, "POST /v1/agents", {"name": HOLE}, 60),
        "/v1/account/api_keys": (reader, "POST /v1/account/api_keys", {"metadata": {"labels": HOLE}}, 60),
        "/api/v1/api-keys": (reader, "POST /api/v1/api-keys", {"name": HOLE}, 60),
        "sign-in": (anonymous, "POST /v1/auth/login", {"email": HOLE}, 60),
        "signup": (anonymous, "POST /api/v1/agent-signup", {"human_email": HOLE}, 60),
        "OAuth registration": (anonymous, "POST /oauth/register", {"x": HOLE}, 60),
    }
    # REST reports a missing right before any fault in the body, which it has read by then.
    forbidden = {"REST", "/v1/account/api_keys", "/api/v1/api-keys"}
    for route, (client, line, template, levels) in routes.items():
        # Every route shares one reader of bodies, so a short run sends all the shapes only to the first.
        for shape in all_shapes(levels)[: 1 if drill.is_short and route != "MCP" else None]:
            with fixture.check_memory(f"{route} refuses {AT_ONCE} bodies of 1 MiB of {shape.name}", PEAK_MIB):
                for reply in fixture.burst(AT_ONCE, client, line, shape.filling(MIB, as_json(template))):
                    reply.refused(*((403, "needs") if route in forbidden else (400, REFUSAL)))


def _at_the_limit(drill: Drill, fixture: Fixture) -> None:
    # The message has 7 values of its own, with the array that holds the chains.
    message = as_json({"jsonrpc": "2.0", "id": 1, "method": "ping", "params": {"_meta": {"x": HOLE}}})
    count, rest = divmod(MAX_VALUES - 7, 60)

    def ping(extra: int) -> Reply:
        items = [array_chains(60).item] * count + ["0"] * (rest + extra)
        return fixture.owner.call("POST /v1/mcp", message(f"[{','.join(items)}]"))

    with drill.check(f"a body may have {MAX_VALUES:,} values, and no more"):
        _expect_served([ping(0)])
        ping(1).refused(400, REFUSAL)


def _within_the_limit(drill: Drill, fixture: Fixture) -> None:
    count = drill.size(short=32, full=400)
    reader = fixture.key("read:agents")
    for shape in chains():
        with fixture.check_memory(f"{count} reads at once with {MAX_VALUES:,} values of {shape.name}", PEAK_MIB):
            body = as_json(tool_call("list_agents", {}, _meta={"x": HOLE}))(shape.of_values(MOST_VALUES))
            with fixture.probing():
                _expect_served(fixture.burst(count, reader, "POST /v1/mcp", body))

    # A request that waits for a model may hold its parsed body all that time. One of 16 KiB is outside the body budget.
    with fixed_provider() as provider:
        provider.body, provider.delay = json.dumps(completion("Hello.")).encode(), drill.size(short=1, full=3)
        arguments = {"agentId": fixture.agent(provider.url), "message": "Hello"}
        wrap, caller = as_json(tool_call("trigger_agent", arguments, _meta={"x": HOLE})), fixture.key("trigger:agents")
        bodies = {
            f"{MAX_VALUES:,} values": (drill.size(short=32, full=100), wrap(chains()[0].of_values(MOST_VALUES))),
            "16 KiB of chains": (drill.size(short=80, full=250), array_chains(60).filling(16 * KIB, wrap)),
        }
        for what, (count, body) in bodies.items():
            with fixture.check_memory(f"{count} runs at once with {what} wait for a slow model", PEAK_MIB):
                _expect_served(fixture.burst(count, caller, "POST /v1/mcp", body))


def _expect_served(replies: list[Reply]) -> None:
    """Each call succeeded or was told to wait, and at least one succeeded."""
    expect_only({200, 429}, replies)
    served = [reply for reply in replies if reply.status == 200]
    expect(served, "none was served")
    for reply in served:
        expect("result" in reply.json() and not reply.json()["result"].get("isError"), f"got {reply}")
