import { type Browser, chromium } from "playwright-core";
import { stage } from "./stage.ts";

export function launch(): Promise<Browser> {
  // Debian's Chromium would otherwise look up its own services.
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"];
  return chromium.launch({ executablePath: stage.chromium, args });
}
