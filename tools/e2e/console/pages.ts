// Every page and dialog, on a server whose data is laced with markup.

import assert from "node:assert/strict";
import type { Browser } from "playwright-core";
import { crawl, kindOf, PUBLIC_PATHS } from "./crawl.ts";
import { check, expectNone, stage } from "./stage.ts";
import { Tab } from "./tab.ts";

/** The words that seed.py puts before its markup, and the kind of page that must show each. */
const MARKED = {
  Key: "settings-api-keys",
  Agent: "agents",
  Subject: "agents-one-conversations-one",
  Mail: "agents-one-conversations-one",
  Reply: "drafts",
  Contact: "settings-contacts",
  Note: "settings-notes",
  Workspace: "settings-workspaces",
  Signup: "signups",
};

/** A crawl that finds fewer has lost its way. */
const KINDS_OF_PAGE = 34;

export async function pages(browser: Browser): Promise<void> {
  const tab = await Tab.open(browser);
  const { page } = tab;
  for (const path of PUBLIC_PATHS) {
    await page.goto(path);
    await check(`${kindOf(path)} has no fault`, async () => expectNone(await tab.faults()));
  }

  await check("a planted fault of each sort is noticed", async () => {
    await page.evaluate((markup) => {
      const wide = `<pre>${"wide".repeat(100)}</pre><button></button><p style="color: red"></p>`;
      document.body.insertAdjacentHTML("beforeend", markup + wide);
      document.querySelector("pre")?.style.setProperty("width", "900px");
    }, stage.markup);
    const faults = (await tab.faults()).join();
    for (const sort of [/light: button-name/, /dark: button-name/, /wider than a phone/, /Content Security Policy/]) {
      assert.match(faults, sort);
    }
    assert.equal(await injected(tab), 1);
  });

  await tab.signIn(stage.owner);
  const texts = new Map<string, string>();
  const problems: string[] = [];
  for await (const { path, kind, isFirstOfKind, status } of crawl(tab)) {
    texts.set(kind, (texts.get(kind) ?? "") + (await tab.text()));
    if (status !== 200) problems.push(`${path} answered ${status}`);
    if (await injected(tab)) problems.push(`${path} takes text for markup`);
    problems.push(...tab.takeErrors());
    if (!isFirstOfKind) continue;
    await check(`${kind} has no fault, nor have its dialogs`, async () => {
      await tab.unfold();
      const faults = await tab.faults();
      for await (const label of tab.dialogs()) faults.push(...(await tab.violations()).map((it) => `${label}, ${it}`));
      expectNone(faults);
    });
  }
  await check("every link leads to a page that logs no error and obeys no markup", () => {
    expectNone(problems);
    assert.ok(texts.size >= KINDS_OF_PAGE, `found only ${texts.size}: ${[...texts.keys()]}`);
  });
  for (const [word, kind] of Object.entries(MARKED)) {
    await check(`markup shows as text: ${word.toLowerCase()}`, () => {
      assert.ok(texts.get(kind)?.includes(`${word} ${stage.markup}`), `it is not on ${kind}`);
    });
  }

  await check("markup shows as text: a message in the chat box, and the model's reply", async () => {
    await page.goto("/console/agents");
    await tab.press("Support desk");
    await tab.fill({ Message: stage.markup });
    await tab.press("Send");
    assert.deepEqual(await page.locator(".thread p").allInnerTexts(), [stage.markup, `Reply ${stage.markup}`]);
    assert.equal(await injected(tab), 0);
  });

  await check("the page for a wrong address has no fault", async () => {
    assert.equal((await page.goto("/console/nowhere"))?.status(), 404);
    expectNone((await tab.faults()).filter((fault) => !fault.includes("status of 404")));
  });
}

function injected({ page }: Tab): Promise<number> {
  return page.locator("[data-injected]").count();
}
