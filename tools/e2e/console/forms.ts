// Submits the forms that no other group covers, and checks each result through the REST API.

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { KEYS } from "./crawl.ts";
import { check, expectNone, find, read, fixture } from "./fixture.ts";
import { Tab } from "./tab.ts";

export async function forms(browser: Browser): Promise<void> {
  const tab = await Tab.open(browser, fixture.owner);
  const { page } = tab;

  async function open(...links: string[]): Promise<void> {
    await page.goto("/console");
    for (const link of links) await tab.press(link);
  }

  await check("an agent is edited, restored and paused", async () => {
    await open("Agents", "Support desk", "Settings");
    await tab.submit("Save", { Tone: "Curt" });
    assert.equal((await find("agents", "Support desk")).tone, "Curt");
    await tab.press("Activity");
    await tab.submit("Restore");
    await tab.submit("Pause");
    const { tone, status } = await find("agents", "Support desk");
    assert.deepEqual([tone, status], ["Warm and brief", "paused"]);
    await tab.submit("Resume");
  });

  await check("editing a key changes only what was typed", async () => {
    const before = await find("api_keys", "Nightly report");
    await page.goto(`${KEYS}/${before.id}/edit`);
    await tab.submit("Save", { "Spend cap (credits)": "7" });
    const after = await find("api_keys", "Nightly report");
    assert.deepEqual([after.spendCapCredits, after.scopes, after.expiresAt], [7, before.scopes, before.expiresAt]);
  });

  await check("a draft is edited and sent, and another is rejected", async () => {
    await open("Drafts", "office@fernhill.example");
    await tab.submit("Save", { Body: "It arrives tomorrow." });
    await tab.submit("Approve and send");
    await tab.submit("Reject");
    assert.ok(await find("messages", "It arrives tomorrow."));
    assert.equal(await find("drafts", "compras@costa.example"), undefined);
  });

  await check("a signup is approved", async () => {
    await open("Signups");
    await tab.submit("Approve");
    assert.equal((await find("agent_signups", "Inventory watcher")).claimStatus, "agent_claimed");
  });

  await check("the audit is filtered, and exported with its filter", async () => {
    await open("Audit log");
    await tab.submit("Filter", { Decision: "deny" });
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Export CSV").click()]);
    const csv = Buffer.concat(await (await download.createReadStream()).toArray()).toString();
    for (const text of [await page.getByRole("table").innerText(), csv]) {
      assert.match(text, /insufficient_scope/);
      assert.doesNotMatch(text, /\ballow\b/);
    }
  });

  await check("a user is invited, and joins", async () => {
    await open("Team");
    await tab.submit("Invite", { Email: "accounts@larkspur.example", Role: "member" });
    const guest = await Tab.open(browser);
    await guest.page.goto("/");
    await guest.press("Accept an invitation");
    await guest.fill({ "Invitation token": await tab.copy("Invitation token"), Password: fixture.viewer.password });
    await guest.press("Accept invitation");
    await guest.page.getByRole("link", { name: "accounts@larkspur.example" }).waitFor();
  });

  await check("a contact is granted to an agent, and the grant is removed", async () => {
    const { id } = await find("contacts", "Purchasing desk");
    const grants = async () => (await read(`/v1/contacts/${id}/access`)).data.length;
    await open("Contacts", "Purchasing desk");
    await tab.submit("Revoke access");
    assert.equal(await grants(), 0);
    await tab.submit("Grant access", { Agent: "Support desk" });
    assert.equal(await grants(), 1);
  });

  await check("a policy is tried in the test form", async () => {
    await open("Policies");
    const form = page.locator("form", { hasText: "Test a policy" });
    await form.getByLabel("Source").fill('deny contains "Closed." if true');
    await tab.submit("Test");
    await page.getByText("Denied: Closed.").waitFor();
    expectNone(await tab.issues());
  });

  await check("the plan is changed", async () => {
    await open("Plan");
    await tab.submit("Save", { "Monthly credits": "9000" });
    assert.equal((await read("/v1/subscriptions")).monthlyCredits, 9000);
  });

  const hook = new URL("/hooks/new", fixture.modelUrl).href;
  const issuer = new URL("/other-oidc", fixture.modelUrl).href;
  type Resource = [link: string, button: string, collection: string, name: string, values: Record<string, string>];
  const resources: Resource[] = [
    ["Inboxes", "Create inbox", "inboxes", "a@new.example", { Agent: "Support desk", Address: "a@new.example" }],
    ["Domains", "Add domain", "domains", "new.example", { Name: "new.example" }],
    ["Webhooks", "Add webhook", "webhooks", hook, { URL: hook, "key.revoked": "ticked" }],
    ["Policies", "Add policy", "policies", "Example", { Name: "Example" }],
    ["OIDC issuers", "Register issuer", "oidc_issuers", issuer, { Issuer: issuer, Audience: "keyward" }],
  ];
  for (const [link, button, collection, name, values] of resources) {
    await check(`${link}: an item is created and deleted`, async () => {
      await open(link);
      await tab.submit(button, values);
      assert.ok(await find(collection, name));
      await open(link, name);
      await tab.submit("Delete");
      assert.equal(await find(collection, name), undefined);
    });
  }
}
