// Drives Chromium as the organization's owner, and as a second person on another node.

import { launch } from "../console/chromium.ts";
import { type Credentials, fixture } from "../console/fixture.ts";
import { saveViews } from "../console/screenshots.ts";
import { Tab } from "../console/tab.ts";
import { serveCommands } from "../oauth/commands.ts";

const browser = await launch();
try {
  const tab = await Tab.open(browser, fixture.owner);
  const { page } = tab;

  await serveCommands({
    /** Opens `path` if it is given, follows the links, and returns the text of the page. */
    async visit({ path, links = [], screenshot }: { path?: string; links?: string[]; screenshot?: string }) {
      if (path) await page.goto(path);
      for (const link of links) await tab.press(link);
      if (screenshot && fixture.output) await saveViews(tab, screenshot);
      return tab.text();
    },

    async submit({ button, values }: { button: string; values?: Record<string, string> }) {
      await tab.submit(button, values);
      return tab.text();
    },

    async deny({ note }: { note: string }) {
      await page.locator("form", { hasText: "Nothing is called" }).getByLabel("Note").fill(note);
      await tab.press("Deny");
      return tab.text();
    },

    shown_json: () => page.locator("pre.exact").first().innerText(),
    menu_entry: async () => (await page.locator("#nav a", { hasText: "Approvals" }).textContent())?.trim(),
    new_key: () => tab.copy("Key"),

    /** The owner approves while `person` denies on the node at `url`. Returns what each then sees. */
    async decide_at_once({ path, person, url }: { path: string; person: Credentials; url: string }) {
      const other = await Tab.open(browser, person, { baseURL: url });
      await Promise.all([page.goto(path), other.page.goto(path)]);
      await Promise.all([tab.press("Approve"), other.press("Deny")]);
      const seen = [await tab.text(), await other.text()];
      // The browser logs the loser's 409.
      tab.takeErrors();
      await other.page.context().close();
      return seen;
    },
  });
} finally {
  await browser.close();
}
