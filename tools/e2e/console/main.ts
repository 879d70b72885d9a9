// Runs one task for real_browser.py, and prints each result as a line of JSON.

import { chores } from "./chores.ts";
import { launch } from "./chromium.ts";
import { guards } from "./guards.ts";
import { journey } from "./journey.ts";
import { pages } from "./pages.ts";
import { firstScreenshots, readmeScreenshot, screenshots } from "./screenshots.ts";

const TASKS = {
  journey,
  pages,
  guards,
  chores,
  screenshots,
  "first-screenshots": firstScreenshots,
  "readme-screenshot": readmeScreenshot,
};

const browser = await launch();
try {
  await TASKS[process.argv[2] as keyof typeof TASKS](browser);
} finally {
  await browser.close();
}
