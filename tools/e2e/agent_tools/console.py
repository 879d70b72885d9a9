"""In Chromium, an admin gives an agent a FastMCP tool, and people decide its calls."""

import json

from tools.e2e.agent_tools.fixture import Agent, Fixture
from tools.e2e.agent_tools.upstream import SHOP_TOKEN
from tools.harness import Json, Report, Server, expect, expect_equal, expect_in

# Markup, a line break, and a character that reverses the text after it.
REASON = 'Torn <b>"zip"</b>\nPay \u202e001'
MEMBER = {"email": "member@example.test", "password": "correct horse battery staple"}


def check(report: Report, fixture: Fixture) -> None:
    agent, browser = fixture.new_agent("Support desk"), fixture.browser
    tools_tab = f"/console/agents/{agent.id}/tools"
    with report.check("an admin connects a server and gives its tool, which needs approval by default"):
        browser.request("visit", path="/console/settings/integrations")
        values = {"Name": "Order system", "URL": fixture.shop.url, "Secret": SHOP_TOKEN}
        browser.request("submit", button="Connect MCP server", values=values)
        browser.request("visit", path=tools_tab, links=["Order system"], screenshot="server-tools")
        expect_in("Refunds an order.", browser.request("visit", links=["refund"], screenshot="give-tool"))
        browser.request("submit", button="Give tool")
        browser.request("visit", screenshot="agent-tools")
        [tool] = fixture.owner.get(f"{agent.path}/tools")["tools"]
        expect_equal((tool["name"], tool["approval"], tool["inbound"]), ("refund", "always", False))

    with report.check("a run waits through a crash; a person sees its exact arguments, and one call is made"):
        run = _ask(agent, "approved")
        fixture.server.kill()
        fixture.server.start()
        browser.request("visit", path="/console/approvals", screenshot="approvals")
        expect_equal(browser.request("menu_entry"), "Approvals 1 pending")
        expect_in("Help widget", browser.request("visit", links=["refund"], screenshot="approval"))
        shown = browser.request("shown_json")
        expect_equal((json.loads(shown), "\u202e" in shown), ({"order": "approved", "reason": REASON}, False))
        expect_equal(_refunds(fixture, "approved"), [])
        expect_in("Approved.", browser.request("submit", button="Approve"))
        expect_in("Order approved is refunded.", agent.ended(run)["reply"])
        expect_equal((_refunds(fixture, "approved"), browser.request("menu_entry")), ([REASON], "Approvals"))
        seen = browser.request("visit", links=["Read what led to this", "Tool calls: refund"], screenshot="run")
        expect_in("succeeded", seen)

    with report.check("a denial calls nothing, and its note reaches the model"):
        run = _ask(agent, "denied")
        browser.request("visit", path=run["approvalUrl"])
        expect_in("Denied.", browser.request("deny", note="Ask for a photo first."))
        expect_in("Ask for a photo first.", agent.ended(run)["reply"])
        expect_equal(_refunds(fixture, "denied"), [])

    with report.check("an approval on a page that was opened before its key was revoked calls nothing"):
        revoked = fixture.with_new_key(agent.id)
        browser.request("visit", path=_ask(revoked, "revoked")["approvalUrl"])
        fixture.owner.post(f"/v1/api_keys/{revoked.key['id']}/deactivate")
        expect_in("already cancelled", browser.request("visit", links=["Approve"]))
        expect_equal(_refunds(fixture, "revoked"), [])

    with report.check("two people who decide at once on two nodes make one decision"):
        _decide_at_once(fixture, agent)

    with report.check("an admin removes the tool"):
        browser.request("visit", path=tools_tab)
        browser.request("submit", button="Remove")
        expect_equal(fixture.owner.get(f"{agent.path}/tools")["tools"], [])


def _ask(agent: Agent, order: str) -> Json:
    run = agent.start(("refund", {"order": order, "reason": REASON}))
    expect_equal(run["status"], "waiting_for_approval")
    return run


def _refunds(fixture: Fixture, order: str) -> list[str]:
    return [refund["reason"] for refund in fixture.shop.printed() if refund["order"] == order]


def _decide_at_once(fixture: Fixture, agent: Agent) -> None:
    token = fixture.owner.post("/v1/team", {"email": MEMBER["email"], "role": "member"})["inviteToken"]
    fixture.server.api().post("/v1/auth/accept-invite", {"inviteToken": token, "password": MEMBER["password"]})
    with Server(fixture.server.binary, fixture.server.env | {"KEYWARD_LISTEN": "127.0.0.1:0"}) as second_node:
        run = _ask(agent, "contested")
        path = f"/console/approvals/{run['approvalId']}"
        owner, member = fixture.browser.request("decide_at_once", path=path, person=MEMBER, url=second_node.url)
        agent.ended(run)
    is_approved = fixture.owner.get(f"/v1/approvals/{run['approvalId']}")["status"] == "approved"
    told = ("Approved.", "already approved") if is_approved else ("already denied", "Denied.")
    expect(told[0] in owner and told[1] in member, f"the owner saw {owner!r}, and the member {member!r}")
    expect_equal(len(_refunds(fixture, "contested")), int(is_approved))
