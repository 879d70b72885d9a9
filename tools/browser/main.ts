// Runs one task for real_browser.py, and prints each result as a line of JSON.

import { chromium } from "playwright-core";
import { chores } from "./chores.ts";
import { guards } from "./guards.ts";
import { journey } from "./journey.ts";
import { pages } from "./pages.ts";
import { firstScreenshots, readmeScreenshot, screenshots } from "./screenshots.ts";
import { stage } from "./stage.ts";

const TASKS = {
  journey,
  pages,
  guards,
  chores,
  screenshots,
  "first-screenshots": firstScreenshots,
  "readme-screenshot": readmeScreenshot,
};

// Debian's Chromium would otherwise look up its own services.
const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
const browser = await chromium.launch({ executablePath: stage.chromium, args });
try {
  await TASKS[process.argv[2] as keyof typeof TASKS](browser);
} finally {
  await browser.close();
}
