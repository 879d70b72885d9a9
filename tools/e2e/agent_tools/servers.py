"""One agent uses the tools of server-everything, a FastMCP server and a second Keyward."""

import json
from functools import partial

from tools.e2e.agent_tools.fixture import Agent, Fixture
from tools.e2e.agent_tools.upstream import SHOP_TOKEN
from tools.harness import Report, Server, eventually, expect, expect_equal, expect_in, expect_refusal

ECHO_BOTH = [("Everything_echo", {"message": "Grüezi"}), ("Shop_echo", {"message": "Grüezi"})]
BOTH_ECHOES = ["Echo: Grüezi", "The shop heard: Grüezi"]


def check(report: Report, fixture: Fixture) -> None:
    with Server(fixture.server.binary) as second:
        secret = second.bootstrap["accountKey"]
        everything = fixture.connect("Everything", fixture.everything.url)
        servers = [
            everything,
            fixture.connect("Shop", fixture.shop.url, secret=SHOP_TOKEN),
            fixture.connect("Second", f"{second.url}/v1/mcp", secret=secret),
        ]
        agent = fixture.new_agent("Three servers")
        lists = {server: fixture.owner.get(f"/v1/integrations/{server}/tools")["tools"] for server in servers}
        agent.give(*((server, tool["name"]) for server, tools in lists.items() for tool in tools), approval="never")

        def expect_all_three() -> None:
            *echoes, agents = agent.results(*ECHO_BOTH, ("list_agents", {}))
            expect_equal(echoes, BOTH_ECHOES)
            expect_equal(json.loads(agents)["data"][0]["id"], second.bootstrap["agentId"])

        with report.check("a strict model is offered every tool of the three servers, and one run uses each server"):
            expect_all_three()
            expect_equal(len(json.loads(fixture.model.requests[-1].body)["tools"]), sum(map(len, lists.values())))
        _check_calls(report, fixture, agent)
        with report.check("runs of one key share one session"):
            sessions = fixture.everything.process.stdout.count("Session initialized")
            expect_all_three()
            expect_equal((sessions, fixture.everything.process.stdout.count("Session initialized")), (2, 2))
        with report.check("a restart of each server between runs costs no call, and withholds no tool"):
            for upstream in (fixture.everything, fixture.shop, second):
                upstream.restart()
            expect_all_three()
            expect_equal({tool["status"] for tool in fixture.owner.get(f"{agent.path}/tools")["tools"]}, {"active"})
        with report.check("a restart during a call costs that call only"):
            _restart_during_a_call(fixture, agent)
        with report.check("no prompt and no log line holds a server's credentials"):
            seen = fixture.server.process.stderr + "".join(request.body.decode() for request in fixture.model.requests)
            expect(secret not in seen and SHOP_TOKEN not in seen, "a credential was passed on")


def _check_calls(report: Report, fixture: Fixture, agent: Agent) -> None:
    with report.check("a tool with a dot in its name and a recursive schema works"):
        part = {"name": "tent", "size": [2, 3], "parts": [{"name": "pole"}, {"name": "peg"}]}
        expect_equal(agent.results(("parts_count", {"part": part})), ["3"])
    with report.check("the server is told the caller's key id and external id"):
        agent.results(("refund", {"order": "1", "reason": "Late"}))
        caller = fixture.shop.printed()[-1]["caller"]
        expect_equal((caller["keyId"], caller["externalId"]), (agent.key["id"], "customer-7"))
    with report.check("progress, images, links and a tool's own errors reach the model as text"):
        slow, image, links, error = agent.results(
            ("trigger-long-running-operation", {"duration": 0.2, "steps": 4}),
            ("get-tiny-image", {}),
            ("get-resource-links", {"count": 1}),
            ("get-sum", {"a": "one"}),
        )
        expect_in("completed", slow)
        expect_in("image content, which is left out", image)
        expect_in("a resource at", links)
        expect_equal((error["untrusted"], error["error"]), (True, "tool_error"))
    with report.check("a wrong secret and a wrong path are each named"):
        for url, cause in {fixture.shop.url: "`secret`", fixture.shop.url.removesuffix("mcp"): "/mcp"}.items():
            path = f"/v1/integrations/{fixture.connect('Wrong', url, secret='wrong')}/tools"
            expect_in(cause, expect_refusal(502, partial(fixture.owner.get, path))["message"])


def _restart_during_a_call(fixture: Fixture, agent: Agent) -> None:
    def posts() -> int:
        return fixture.everything.process.stdout.count("Received MCP POST request")

    before = posts()
    run = agent.start(("trigger-long-running-operation", {"duration": 60, "steps": 60}), ECHO_BOTH[1], wait=False)
    eventually("the list and the call to arrive", lambda: posts() >= before + 2)
    fixture.everything.restart()
    expect_equal([call["status"] for call in agent.ended(run)["toolCalls"]], ["unknown", "succeeded"])
    expect_equal(posts(), 0)
    expect_equal(agent.results(*ECHO_BOTH), BOTH_ECHOES)
