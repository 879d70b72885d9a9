// An integration's headers are secret. What is stored is checked by what the model receives.

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { checkInOrder, find, fixture, write } from "./fixture.ts";
import { HeldModel } from "./held_model.ts";
import { Tab } from "./tab.ts";

const INTEGRATIONS = "/console/settings/integrations";
/** Every header value below starts with this. */
const SECRET = /hush-/;

export function headers(browser: Browser): Promise<void> {
  return HeldModel.during(async (model) => {
    const tab = await Tab.open(browser, fixture.owner);
    const { page } = tab;
    const agent = `/v1/agents/${fixture.agentId}`;

    async function open(dialog: string): Promise<void> {
      await page.goto(INTEGRATIONS);
      await tab.openDialog(dialog);
      await tab.expandDetails();
    }

    async function save(dialog: string, values: Record<string, string>): Promise<void> {
      await open(dialog);
      await tab.submit(dialog, values);
    }

    async function sentHeaders(): Promise<object> {
      const call = await model.answer("Hello.", () => write("POST", `${agent}/chat`, { message: "Hello" }));
      return Object.fromEntries(Object.entries(call.headers).filter(([name]) => name.startsWith("x-gateway-")));
    }

    const original = { "x-gateway-key": "hush-a:b=c", "x-gateway-team": "hush-support" };

    await checkInOrder({
      async "headers that are typed into the form reach the model"() {
        const typed = "X-Gateway-Key: hush-a:b=c\nX-Gateway-Team: hush-support";
        await save("Connect OpenAI", { Name: "Gateway", Model: "llama3.3", URL: model.url, Headers: typed });
        await write("PATCH", agent, { integrationId: (await find("integrations", "Gateway")).id });
        assert.deepEqual(await sentHeaders(), original);
      },

      async "only their names are shown again"() {
        await open("Edit");
        assert.equal((await tab.valueOf("Headers")).toLowerCase(), "x-gateway-key: ••••••\nx-gateway-team: ••••••");
        assert.doesNotMatch(await page.content(), SECRET);
        assert.doesNotMatch(JSON.stringify(await find("integrations", "Gateway")), SECRET);
      },

      async "they survive an edit of another field"() {
        await save("Edit", { Model: "qwen3" });
        assert.equal((await find("integrations", "Gateway")).model, "qwen3");
        assert.deepEqual(await sentHeaders(), original);
      },

      async "changing one of two is refused, and the new value is not sent back"() {
        await open("Edit");
        const typed = (await tab.valueOf("Headers")).replace("••••••", "hush-new");
        assert.match(await tab.submitInvalid("Edit", { Headers: typed }), /Enter every header's value again/);
        assert.doesNotMatch(await page.content(), SECRET);
        assert.deepEqual(await sentHeaders(), original);
      },

      async "they can be replaced, and removed"() {
        await save("Edit", { Headers: "X-Gateway-Key: hush-new" });
        assert.deepEqual(await sentHeaders(), { "x-gateway-key": "hush-new" });
        await save("Edit", { Headers: "" });
        assert.deepEqual(await sentHeaders(), {});
      },
    });
  });
}
