// Runs one task for __main__.py, and prints each result as a line of JSON.

import { forms } from "./forms.ts";
import { launch } from "./chromium.ts";
import { accessControl } from "./access_control.ts";
import { keyLifecycle } from "./key_lifecycle.ts";
import { pages } from "./pages.ts";
import { emptyStateScreenshots, readmeScreenshot, screenshots } from "./screenshots.ts";

const TASKS = {
  "key-lifecycle": keyLifecycle,
  pages,
  "access-control": accessControl,
  forms,
  screenshots,
  "empty-screenshots": emptyStateScreenshots,
  "readme-screenshot": readmeScreenshot,
};

const browser = await launch();
try {
  await TASKS[process.argv[2] as keyof typeof TASKS](browser);
} finally {
  await browser.close();
}
