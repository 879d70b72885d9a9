// The presets in an agent's new-key form, and telling one key's conversations from another's.

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { Connection } from "./connection.ts";
import { checkInOrder, expectNone, find, fixture, useModel, write } from "./fixture.ts";
import { Tab } from "./tab.ts";

const AGENT = `/console/agents/${fixture.agentId}`;
const NEW_KEY = `${AGENT}/settings/api/new`;
const CAP = "Spend cap (credits)";
const CUSTOMER_SCOPES = ["agent:runs:read", "agent:trigger"];

export async function presets(browser: Browser): Promise<void> {
  await useModel(fixture.modelUrl);
  const tab = await Tab.open(browser, fixture.owner);
  const { page } = tab;
  const scope = (name: string) => page.getByRole("checkbox", { name });
  const storedScopes = async (name: string) => (await find("api_keys", name)).scopes.sort();
  const checkedScopes = () =>
    page.locator("[name=scopes]:checked").evaluateAll((all: HTMLInputElement[]) => all.map((it) => it.value).sort());
  let connection: Connection;

  await checkInOrder({
    async "only agent:conversations:read is marked as not for customers"() {
      await page.goto(NEW_KEY);
      const marked = page.locator(".scopes label", { has: page.getByText("not for customers") });
      assert.deepEqual(await marked.locator("code").allInnerTexts(), ["agent:conversations:read"]);
      assert.match(await marked.innerText(), /including those of other keys/);
    },

    async "customer checks its two scopes and no other"() {
      await scope("agent:config:write").check();
      await tab.fill({ Name: "Fernhill Camps", Preset: "Customer" });
      assert.deepEqual(await checkedScopes(), CUSTOMER_SCOPES);
    },

    async "customer insists on a cap"() {
      await page.getByRole("button", { name: "Create key" }).click();
      assert.equal(await page.locator("input:invalid:focus").getAttribute("name"), "spendCapCredits");
      assert.equal(await find("api_keys", "Fernhill Camps"), undefined);
    },

    async "the customer's key has those scopes, and lists the tools that the form previewed"() {
      const previewed = (await page.locator(".tools code:visible").allInnerTexts()).sort();
      await tab.submit("Create key", { [CAP]: "50" });
      connection = new Connection(await tab.copy("Claude Code"));
      assert.deepEqual(await storedScopes("Fernhill Camps"), CUSTOMER_SCOPES);
      assert.deepEqual(await connection.tools(), previewed);
      assert.deepEqual(previewed, ["get_agent_conversations", "get_run", "trigger_agent"]);
    },

    async "changing a scope by hand goes back to Custom, which needs no cap"() {
      await page.goto(NEW_KEY);
      await tab.fill({ Name: "Dashboard", Preset: "Customer" });
      await scope("agent:activity:read").check();
      assert.equal(await (await tab.field("Preset")).locator(":checked").textContent(), "Custom");
      await tab.submit("Create key");
      assert.deepEqual(await storedScopes("Dashboard"), ["agent:activity:read", ...CUSTOMER_SCOPES]);
    },

    async "without JavaScript, customer still insists on a cap, and overrides the checked scopes"() {
      const plain = await Tab.open(browser, fixture.owner, { javaScriptEnabled: false });
      await plain.page.goto(NEW_KEY);
      const message = await plain.submitInvalid("Create key", { Name: "Summit Guides", Preset: "Customer" });
      assert.match(message, /“Spend cap \(credits\)” is required/);
      await plain.submit("Create key", { [CAP]: "50" });
      assert.deepEqual(await storedScopes("Summit Guides"), CUSTOMER_SCOPES);
    },

    async "the conversations list shows who started each"() {
      await connection.chat();
      await write("POST", `/v1/agents/${fixture.agentId}/chat`, { message: "Is this on?" });
      await page.goto(`${AGENT}/conversations`);
      assert.equal(await tab.cell("Any news?", "Started by"), "Fernhill Camps");
      assert.equal(await tab.cell("Is this on?", "Started by"), fixture.owner.email);
      expectNone(tab.takeErrors());
    },
  });
}
