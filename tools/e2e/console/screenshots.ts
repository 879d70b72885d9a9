import { join } from "node:path";
import type { Browser } from "playwright-core";
import { crawl, KEYS, kindOf, PUBLIC_PATHS } from "./crawl.ts";
import { check, fixture } from "./fixture.ts";
import { PHONE, SCHEMES, Tab, WIDE } from "./tab.ts";

export async function saveViews({ page }: Tab, name: string, { fullPage = true } = {}): Promise<void> {
  for (const [size, viewport] of Object.entries({ phone: PHONE, wide: WIDE })) {
    await page.setViewportSize(viewport);
    for (const colorScheme of SCHEMES) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(fixture.output, `${name}-${colorScheme}-${size}.png`), fullPage });
    }
  }
}

async function save(tab: Tab, name: string, options = {}): Promise<void> {
  await check(name, () => saveViews(tab, name, options));
}

/** Returns the path of the page with the most text, for each kind of page. */
async function fullestPages(tab: Tab): Promise<string[]> {
  const fullest = new Map<string, { path: string; length: number }>();
  for await (const { path, kind } of crawl(tab)) {
    const { length } = await tab.text();
    if (length > (fullest.get(kind)?.length ?? -1)) fullest.set(kind, { path, length });
  }
  return [...fullest.values()].map(({ path }) => path);
}

export async function screenshots(browser: Browser): Promise<void> {
  const tab = await Tab.open(browser);
  for (const path of PUBLIC_PATHS) {
    await tab.page.goto(path);
    await save(tab, kindOf(path));
  }
  await tab.signIn(fixture.owner);
  const paths = await fullestPages(tab);
  for (const path of paths) {
    await tab.page.goto(path);
    await save(tab, kindOf(path));
  }

  await tab.page.goto(`${KEYS}/new`);
  await tab.page.getByRole("checkbox", { name: "trigger:agents" }).check();
  await tab.expandDetails();
  await tab.fill({ Name: "Release bot", "Allowed IP addresses": "the office" });
  await tab.press("Create key");
  await save(tab, "form-error");
  await tab.fill({ "Allowed IP addresses": "" });
  await tab.press("Create key");
  await save(tab, "new-secret");

  for (const path of paths) {
    await tab.page.goto(path);
    for await (const label of tab.dialogs()) {
      await save(tab, `dialog-${kindOf(path)}-${label.toLowerCase().replaceAll(" ", "-")}`, { fullPage: false });
    }
  }
}

/** Saves the overview and the empty pages of a new server. */
export async function emptyStateScreenshots(browser: Browser): Promise<void> {
  const tab = await Tab.open(browser, fixture.owner);
  for await (const { kind } of crawl(tab)) {
    if (kind === "overview" || (await tab.page.locator(".empty").count()) > 0) await save(tab, `empty-${kind}`);
  }
}

export async function readmeScreenshot(browser: Browser): Promise<void> {
  const { page } = await Tab.open(browser, fixture.owner, { deviceScaleFactor: 1.5 });
  await check("the list of keys is saved", async () => {
    await page.setViewportSize({ width: 1360, height: 860 });
    await page.goto(KEYS);
    await page.getByRole("link", { name: "Website chat widget" }).waitFor();
    await page.screenshot({ path: fixture.output });
  });
}
