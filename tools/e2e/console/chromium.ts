import { type Browser, chromium } from "playwright-core";
import { fixture } from "./fixture.ts";

export function launch(): Promise<Browser> {
  // Blocks DNS lookups other than loopback. Debian's Chromium would otherwise contact its online services.
  const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"];
  return chromium.launch({ executablePath: fixture.chromium, args });
}
