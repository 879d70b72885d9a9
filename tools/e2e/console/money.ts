// With a currency on the plan, forms take money and pages show it. The API keeps counting in credits.

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { KEYS } from "./crawl.ts";
import { checkInOrder, expectNone, find, fixture, read, write } from "./fixture.ts";
import { Tab } from "./tab.ts";

const PLAN = "/console/settings/plan";
const INTEGRATIONS = "/console/settings/integrations";
const AGENT = `/console/agents/${fixture.agentId}`;
const CAP = "Spend cap (USD)";

// At 10,000 credits to the dollar, the call that fixture.py reports costs 10 credits, plus 25 for 1,000 fresh input
// tokens, 0.5 for 200 cached ones and 30 for 300 output tokens. That is rounded up to 66.
const PRICES = {
  "Price per call (USD)": "0.001",
  "Price per million input tokens (USD)": "$2.50",
  "Price per million cached tokens (USD)": "0.25",
  "Price per million output tokens (USD)": "10",
};
const TOKENS = "1200 in, 300 out 200 cached";

export async function money(browser: Browser): Promise<void> {
  const tab = await Tab.open(browser, fixture.owner);
  const { page } = tab;
  const key = () => find("api_keys", "Fernhill Camps");
  const fact = async (term: string) =>
    (await page.locator(`dt:text-is("${term}") + dd`).innerText()).replace(/\s+/g, " ").trim();
  let secret: string;

  /** Saves each form that holds money without touching it, and expects every stored value to stay. */
  async function expectSavingChangesNothing(): Promise<void> {
    const everything = async () => {
      const items = [await read("/v1/subscriptions"), await key(), await find("integrations", "Hosted model")];
      return items.map((item) => ({ ...item, updatedAt: null }));
    };
    const before = await everything();
    await page.goto(PLAN);
    await tab.submit("Save");
    await tab.submit("Set currency");
    await page.goto(`${KEYS}/${(await key()).id}/edit`);
    await tab.submit("Save");
    await page.goto(INTEGRATIONS);
    await tab.submit("Edit");
    assert.deepEqual(await everything(), before);
  }

  await checkInOrder({
    async "the owner sets a currency, and then a monthly limit in money"() {
      await page.goto(PLAN);
      assert.match(await tab.submitInvalid("Set currency", { Currency: "usd" }), /“Currency” and “Credits per unit” must/);
      await tab.submit("Set currency", { Currency: "usd", "Credits per unit": "10000" });
      await tab.submit("Save", { "Monthly limit (USD)": "$1,200.50" });
      const { currency, creditsPerUnit, monthlyCredits } = await read("/v1/subscriptions");
      assert.deepEqual([currency, creditsPerUnit, monthlyCredits], ["USD", 10_000, 12_005_000]);
    },

    async "an integration takes its prices in money"() {
      await page.goto(INTEGRATIONS);
      await tab.openDialog("Connect OpenAI");
      await tab.expandDetails();
      const fields = { Name: "Hosted model", Model: "llama3.3", URL: fixture.modelUrl, Secret: "sk-local", ...PRICES };
      const mistyped = await tab.submitInvalid("Connect OpenAI", { ...fields, "Price per call (USD)": "free" });
      assert.match(mistyped, /Enter “Secret” again/);
      await tab.submit("Connect OpenAI", fields);
      const it = await find("integrations", "Hosted model");
      const perMillion = ["Input", "Cached", "Output"].map((kind) => it[`creditsPerMillion${kind}Tokens`]);
      assert.deepEqual([it.creditsPerCall, ...perMillion], [10, 25_000, 2_500, 100_000]);
      assert.match(await tab.cell("Hosted model", "Price"), /^2\.50 USD in, 10\.00 USD out per million tokens/);
      await write("PATCH", `/v1/agents/${fixture.agentId}`, { integrationId: it.id });
    },

    async "the suggested cap is in money"() {
      await page.goto(`${AGENT}/settings/api/new`);
      await tab.fill({ Name: "Fernhill Camps" });
      await page.getByRole("checkbox", { name: "agent:trigger" }).check();
      await page.getByRole("button", { name: "Set a daily cap" }).click();
      assert.equal(await tab.valueOf(CAP), "1.00");
    },

    async "a fraction of a credit, or another currency, is refused with the reason"() {
      const fraction = await tab.submitInvalid("Create key", { [CAP]: "5.00005" });
      assert.match(fraction, /“Spend cap \(USD\)” must be a whole number of credits, and one credit is 0\.0001 USD/);
      assert.equal(await tab.valueOf(CAP), "5.00005");
      assert.match(await tab.submitInvalid("Create key", { [CAP]: "€5" }), /must be an amount such as 5\.00 USD/);
      assert.equal(await key(), undefined);
    },

    async "a key takes its cap in money, however it is written"() {
      await tab.submit("Create key", { [CAP]: "$5" });
      secret = await tab.copy("Key");
      assert.equal((await key()).spendCapCredits, 50_000);
      for (const [typed, credits] of [["300 credits", 300], ["5.00", 50_000]] as const) {
        await page.goto(`${KEYS}/${(await key()).id}/edit`);
        await tab.submit("Save", { [CAP]: typed });
        assert.equal((await key()).spendCapCredits, credits);
      }
    },

    async "the key list and the key's page show a call's cost in credits and money, and its tokens"() {
      await write("POST", `/v1/agents/${fixture.agentId}/chat`, { message: "Where is order 4182?" }, secret);
      const spending = "66 of 50000 0.0066 USD of 5.00 USD per day";
      await page.goto(KEYS);
      assert.equal(await tab.cell("Fernhill Camps", "Credits"), spending);
      await tab.press("Fernhill Camps");
      assert.deepEqual([await fact("Credits"), await fact("Tokens in the last 30 days")], [spending, TOKENS]);
    },

    async "the plan and the agent's activity show the same"() {
      for (const path of [`${AGENT}/activity`, PLAN]) {
        await page.goto(path);
        const row = path === PLAN ? "Fernhill Camps" : "run.completed";
        assert.deepEqual([await tab.cell(row, "Credits"), await tab.cell(row, "Tokens")], ["66 0.0066 USD", TOKENS]);
      }
      assert.equal(await fact("Spent this month"), "0.0066 USD");
      assert.equal(await fact("Monthly limit"), "1200.50 USD");
      expectNone(await tab.issues());
    },

    "saving a form unchanged changes nothing": expectSavingChangesNothing,

    async "a form that was opened at another rate is refused"() {
      await page.goto(`${KEYS}/${(await key()).id}/edit`);
      await write("PATCH", "/v1/subscriptions", { creditsPerUnit: 3 });
      await tab.fill({ [CAP]: "6" });
      await tab.press("Save");
      assert.match(await tab.text(), /out of date/);
      assert.equal((await key()).spendCapCredits, 50_000);
      expectNone(tab.takeErrors().filter((error) => !error.includes("status of 409")));
    },

    "saving changes nothing at a rate that no decimal can express": expectSavingChangesNothing,
  });
}
