// The organization's owner, at a browser.

import { launch } from "../console/chromium.ts";
import { KEYS } from "../console/crawl.ts";
import { saveViews } from "../console/screenshots.ts";
import { stage } from "../console/stage.ts";
import { Tab } from "../console/tab.ts";
import { answer } from "./answer.ts";

const browser = await launch();
try {
  const tab = await Tab.open(browser);
  const { page } = tab;
  const field = (name: string) => page.locator(`[name=${name}]`);

  await answer({
    forget_session: () => page.context().clearCookies(),

    /** Leaves from the client's site, since a browser holds some cookies back when it comes from another. */
    async arrive({ site, url }: { site: string; url: string }) {
      await page.goto(site);
      await Promise.all([page.waitForEvent("load"), page.evaluate((to) => location.assign(to), url)]);
    },

    async sign_in() {
      await tab.fill({ Email: stage.owner.email, Password: stage.owner.password });
      await tab.press("Sign in");
    },

    async look() {
      const ticked = page.locator("[name=scopes]:checked");
      return {
        text: await tab.text(),
        asksToSignIn: (await page.getByRole("button", { name: "Sign in", exact: true }).count()) > 0,
        ticked: await ticked.evaluateAll((boxes: HTMLInputElement[]) => boxes.map((box) => box.value)),
      };
    },

    /** Gives the address at which the browser ends. */
    async decide({ button, tick, fields }: { button: string; tick: string[]; fields: Record<string, string> }) {
      for (const scope of tick) await page.locator(`[name=scopes][value="${scope}"]`).check();
      for (const [name, value] of Object.entries(fields)) await field(name).fill(value);
      await tab.press(button);
      return page.url();
    },

    async key_row({ id }: { id: string }) {
      await page.goto(KEYS);
      return page.locator("tr", { has: page.locator(`a[href$="${id}"]`) }).innerText();
    },

    async revoke({ id }: { id: string }) {
      await page.goto(`${KEYS}/${id}`);
      await tab.openDialog("Revoke");
      await tab.press("Revoke");
    },

    faults: () => tab.faults(),
    take_errors: () => tab.takeErrors(),
    photograph: ({ name }: { name: string }) => stage.output && saveViews(tab, name),
  });
} finally {
  await browser.close();
}
