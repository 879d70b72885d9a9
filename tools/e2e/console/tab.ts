// One user's browser tab. Records console errors and uncaught exceptions.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { Browser, BrowserContextOptions, Locator, Page } from "playwright-core";
import type Axe from "axe-core";
import { type Credentials, expectNone, fixture } from "./fixture.ts";

export const SCHEMES = ["light", "dark"] as const;
export const WIDE = { width: 1280, height: 800 };
export const PHONE = { width: 390, height: 844 };

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
declare const axe: typeof Axe;

export class Tab {
  readonly page: Page;
  #errors: string[] = [];

  constructor(page: Page) {
    this.page = page;
    // Chromium logs failed requests and violations of the content security policy here too.
    page.on("console", (message) => {
      if (message.type() === "error") this.#errors.push(`${message.text()} (${message.location().url})`);
    });
    page.on("pageerror", (error) => this.#errors.push(String(error)));
  }

  static async open(browser: Browser, user?: Credentials, options: BrowserContextOptions = {}): Promise<Tab> {
    const context = await browser.newContext({
      baseURL: fixture.url,
      viewport: WIDE,
      reducedMotion: "reduce",
      permissions: ["clipboard-read", "clipboard-write"],
      ...options,
    });
    context.setDefaultTimeout(10_000);
    const tab = new Tab(await context.newPage());
    if (user) await tab.signIn(user);
    return tab;
  }

  async signIn({ email, password }: Credentials): Promise<void> {
    await this.page.goto("/");
    await this.fill({ Email: email, Password: password });
    await this.press("Sign in");
  }

  /** Presses a button or follows a link, and waits for the page that it leads to. */
  async press(name: string): Promise<void> {
    const { page } = this;
    const named = { name, exact: true };
    const control = (await this.#activeRoot()).getByRole("button", named).or(page.getByRole("link", named)).first();
    await Promise.all([page.waitForEvent("load"), control.click()]);
  }

  async openDialog(name: string): Promise<Locator> {
    await this.page.getByRole("button", { name, exact: true }).first().click();
    return this.page.getByRole("dialog");
  }

  async fill(values: Record<string, string>): Promise<void> {
    for (const [label, value] of Object.entries(values)) {
      const control = await this.field(label);
      const type = await control.evaluate((element: HTMLInputElement) => element.type);
      if (type === "select-one") await control.selectOption({ label: value });
      else if (type === "checkbox") await control.setChecked(value === "ticked");
      else await control.fill(value);
    }
  }

  /** Fills in and submits a form, opening its dialog if it has one. Fails if the form is refused. */
  async submit(label: string, values: Record<string, string> = {}): Promise<void> {
    const openers = await (await this.#activeRoot()).locator("button[data-opens]").allInnerTexts();
    if (openers.includes(label)) await this.openDialog(label);
    await this.fill(values);
    await this.press(label);
    expectNone([...(await this.page.getByRole("alert").allInnerTexts()), ...this.takeErrors()]);
  }

  /** Fills in and submits a form that must be refused as invalid, and returns the message. */
  async submitInvalid(label: string, values: Record<string, string> = {}): Promise<string> {
    await this.fill(values);
    await this.press(label);
    expectNone(this.takeErrors().filter((error) => !error.includes("status of 400")));
    return this.page.getByRole("alert").innerText();
  }

  async field(label: string): Promise<Locator> {
    return (await this.#activeRoot()).getByLabel(label, { exact: true });
  }

  async valueOf(label: string): Promise<string> {
    return (await this.field(label)).inputValue();
  }

  /** The text in a column of the table row that contains `row`, on one line. */
  async cell(row: string, column: string): Promise<string> {
    const cell = this.page.getByRole("row").filter({ hasText: row }).locator(`[data-label="${column}"]`);
    return (await cell.innerText()).replace(/\s+/g, " ").trim();
  }

  /** The open dialog, or else the page. */
  async #activeRoot(): Promise<Locator> {
    const dialog = this.page.getByRole("dialog");
    return (await dialog.count()) > 0 ? dialog : this.page.locator("body");
  }

  /** Opens each of the page's dialogs in turn, and yields its label while the dialog is open. */
  async *dialogs(): AsyncGenerator<string> {
    for (const label of new Set(await this.page.locator("button[data-opens]").allInnerTexts())) {
      await this.openDialog(label);
      yield label;
      await this.page.keyboard.press("Escape");
    }
  }

  /** Presses a copy button, and returns the clipboard's text. */
  async copy(what: string): Promise<string> {
    const button = this.page.getByRole("button", { name: new RegExp(`^Cop(y|ied) ${what}$`) });
    await button.click();
    await button.getByText("Copied").waitFor();
    return this.page.evaluate(() => navigator.clipboard.readText());
  }

  /** The errors logged since the last call. */
  takeErrors(): string[] {
    return this.#errors.splice(0);
  }

  text(): Promise<string> {
    return this.page.locator("body").innerText();
  }

  /** Opens every <details> element, so that its content is checked too. */
  async expandDetails(): Promise<void> {
    await this.page.locator("details").evaluateAll((all) => all.forEach((it) => it.setAttribute("open", "")));
  }

  /** Returns axe-core's serious and critical violations, in the light and the dark theme. */
  async violations(): Promise<string[]> {
    const found = [];
    await this.page.evaluate(AXE);
    for (const colorScheme of SCHEMES) {
      await this.page.emulateMedia({ colorScheme });
      // Preloading fetches style sheets, which the page's policy would log as a violation.
      const { violations } = await this.page.evaluate(() => axe.run({ resultTypes: ["violations"], preload: false }));
      for (const { id, impact, nodes } of violations) {
        if (impact !== "serious" && impact !== "critical") continue;
        found.push(`${colorScheme}: ${id} at ${nodes.slice(0, 3).map((node) => node.target).join(", ")}`);
      }
    }
    await this.page.emulateMedia({ colorScheme: "light" });
    return found;
  }

  /** The page checks: accessibility violations, overflow at a phone's width, and logged errors. */
  async issues(): Promise<string[]> {
    const overflow = await this.overflow();
    const tooWide = overflow > 0 ? [`the page is ${overflow} px wider than a phone`] : [];
    return [...(await this.violations()), ...tooWide, ...this.takeErrors()];
  }

  /** How many pixels the page is wider than a phone. */
  async overflow(): Promise<number> {
    await this.page.setViewportSize(PHONE);
    const width = await this.page.evaluate(() => document.documentElement.scrollWidth);
    await this.page.setViewportSize(WIDE);
    return width - PHONE.width;
  }
}
