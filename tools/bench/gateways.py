"""The case that puts Keyward and two other gateways in front of the same constant MCP tool."""

from contextlib import ExitStack
from dataclasses import replace
from urllib.parse import urlsplit

from tools.bench import baseline_servers, gateway_servers, paid_agent, processes
from tools.bench.calls import Call, exchange
from tools.bench.fixture import Fixture
from tools.bench.gateway_servers import Gateway
from tools.bench.keyward import keyward
from tools.bench.paid_agent import PaidAgent, trigger
from tools.bench.runs import ANSWER, QUESTION
from tools.bench.target import Target
from tools.bench.wrk import Load

TOOL = "ask"


def gateways(fixture: Fixture) -> None:
    with ExitStack() as stack:
        upstream = stack.enter_context(baseline_servers.mcp_agent(ANSWER))
        server = stack.enter_context(keyward(fixture.binary, paid_agent.SETTINGS))
        integration = {"type": "mcp", "url": upstream, "agentTool": {"name": TOOL, "argument": "message"}}
        agent = PaidAgent(server, server.server.sign_in(), integration)
        # Keeps the memory for password hashing out of the peak.
        server.server.restart()
        call = trigger(QUESTION, ANSWER)
        exchange(server.server.url, agent.request(call, _altered(agent.keys[0])), 401)
        ours = agent.target("Keyward", call)

        measured = [(ours, server.server.process.pid)]
        for start in (gateway_servers.contextforge, gateway_servers.litellm):
            fixture.log(f"starting {start.__name__}")
            gateway = stack.enter_context(start(upstream))
            measured.append((_target_of(gateway), gateway.pid))
        loaded = [target for target, _ in measured]
        # The runs on 32 connections have warmed these up.
        alone = [replace(target.on_one_connection(), warms_slowly=False) for target in loaded]
        ask = _ask(TOOL)
        direct = Target("the tool itself", _calling(upstream, ask, ask.request(upstream, "unused"))).on_one_connection()
        fixture.compare(*loaded, *alone, direct)
        peaks = [processes.peak_mb(pid) for _, pid in measured]

    for target, single, peak in zip(loaded, alone, peaks, strict=True):
        name = f"Gateways, {target.name}"
        fixture.table.spread(f"{name}: rate", [run.rate for run in target.runs], "calls/s")
        fixture.table.spread(f"{name}: p99", [run.p99_ms for run in target.runs], "ms")
        fixture.table.added_latency(f"{name}, one connection: median latency added to the tool's", single, direct)
        fixture.table.figure(f"{name}: peak memory of all processes", peak, "MB", None)
    for other in loaded[1:]:
        fixture.table.rate_ratio(f"Gateways: Keyward's rate / {other.name}", ours, other)


def _target_of(gateway: Gateway) -> Target:
    call = _ask(gateway_servers.TOOL)
    load = _calling(gateway.url, call, call.request(gateway.url, gateway.token, gateway.headers))
    # After a successful call, so that neither a cached credential nor the session lets it in.
    exchange(gateway.url, call.request(gateway.url, _altered(gateway.token), gateway.headers), gateway.refusal)
    return Target(gateway.name, load, warms_slowly=True)


def _calling(url: str, call: Call, request: bytes) -> Load:
    return Load(f"http://{urlsplit(url).netloc}", call, [request], exact=True)


def _ask(tool: str) -> Call:
    return Call("tools/call", {"name": tool, "arguments": {"message": QUESTION}}, marker=ANSWER)


def _altered(token: str) -> str:
    """Changes a character before the last, whose low bits are only padding in a JWT."""
    return f"{token[:-2]}{'B' if token[-2] == 'A' else 'A'}{token[-1]}"
