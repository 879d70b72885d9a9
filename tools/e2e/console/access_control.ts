// Checks that the console refuses cross-origin requests, and changes by a user with the viewer role.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Browser } from "playwright-core";
import { crawl, KEYS } from "./crawl.ts";
import { check, expectNone, read, fixture } from "./fixture.ts";
import { Tab } from "./tab.ts";

const PROFILE = "/console/profile";
const COLLECTIONS = [
  ...["agents", "agent_signups", "api_keys", "contacts", "domains", "drafts", "inboxes", "integrations", "notes"],
  ...["oidc_issuers", "organization", "policies", "subscriptions", "team", "webhooks", "workspaces"],
];

interface Form {
  path: string;
  label: string;
  fields: [string, string][];
}

/** Returns the page's POST forms with their current values. */
function formsOf({ page }: Tab): Promise<Form[]> {
  return page.locator("form[method=post]").evaluateAll((forms: HTMLFormElement[]) =>
    forms.map((form) => ({
      path: location.pathname + location.search,
      label: [...form.querySelectorAll("button")].find((button) => button.type === "submit")?.textContent ?? "",
      fields: [...new FormData(form)].map(([name, value]): [string, string] => [name, String(value)]),
    })),
  );
}

async function post({ page }: Tab, form: Form, csrfToken: string): Promise<number> {
  const body = new URLSearchParams(form.fields);
  body.set("_csrf", csrfToken);
  const headers = { "Content-Type": "application/x-www-form-urlencoded", Origin: fixture.url };
  return (await page.request.post(form.path, { headers, data: body.toString(), maxRedirects: 0 })).status();
}

function tokenOf(form: Form): string {
  return new URLSearchParams(form.fields).get("_csrf") ?? assert.fail(`${form.label} has no CSRF token`);
}

async function formCalled(tab: Tab, label: string): Promise<Form> {
  return (await formsOf(tab)).find((form) => form.label === label) ?? assert.fail(`there is no form called ${label}`);
}

/** Opens `html` from another port of this host. That origin is same-site, so the browser still sends the cookie. */
async function visitOtherOrigin({ page }: Tab, html: string): Promise<void> {
  const server = createServer((_, response) => response.setHeader("Content-Type", "text/html").end(html));
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  } finally {
    server.close();
    server.closeAllConnections();
  }
}

export async function accessControl(browser: Browser): Promise<void> {
  const owner = await Tab.open(browser, fixture.owner);
  const viewer = await Tab.open(browser, fixture.viewer);
  await viewer.page.goto(PROFILE);
  const viewersForm = await formCalled(viewer, "Sign out everywhere");
  await otherOrigins(owner, tokenOf(viewersForm));
  await viewers(owner, viewer, viewersForm);
}

async function otherOrigins(owner: Tab, otherUsersToken: string): Promise<void> {
  const { page } = owner;
  await page.goto(KEYS);
  await owner.press("Nightly report");
  const revoke = await formCalled(owner, "Revoke");
  const status = async () => (await read(`/v1/api_keys/${revoke.path.split("/").at(-1)}`)).status;

  await check("a form from another origin is refused, even with the right token", async () => {
    const inputs = revoke.fields.map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`);
    const action = fixture.url + revoke.path;
    const html = `<form method="post" action="${action}">${inputs.join("")}<button>Win</button></form>`;
    await visitOtherOrigin(owner, html);
    const [response] = await Promise.all([page.waitForResponse(action), owner.press("Win")]);
    assert.match((await response.request().headerValue("cookie")) ?? "", /keyward_session=/);
    assert.equal(response.status(), 403);
    assert.equal(await status(), "active");
  });

  await check("a form with no token, or another user's, is refused", async () => {
    assert.deepEqual([await post(owner, revoke, ""), await post(owner, revoke, otherUsersToken)], [403, 403]);
    assert.equal(await status(), "active");
  });

  await check("the same form is accepted from the console's origin with its token", async () => {
    assert.equal(await post(owner, revoke, tokenOf(revoke)), 303);
    assert.equal(await status(), "revoked");
  });

  await check("another origin cannot frame the console", async () => {
    owner.takeErrors();
    await visitOtherOrigin(owner, `<iframe src="${fixture.url}/console"></iframe>`);
    assert.equal(await page.frameLocator("iframe").getByRole("heading", { name: "Overview" }).count(), 0);
    assert.match(owner.takeErrors().join(), /frame-ancestors/);
  });

  await check("the cookie is HttpOnly and SameSite, and the API does not accept it", async () => {
    const cookie = (await page.context().cookies()).find(({ name }) => name === "keyward_session");
    assert.ok(cookie?.httpOnly && cookie.sameSite !== "None");
    const attempts = { Cookie: `${cookie.name}=${cookie.value}`, Authorization: `Bearer ${cookie.value}` };
    for (const header of Object.entries(attempts)) {
      assert.equal((await fetch(`${fixture.url}/v1/agents`, { headers: [header] })).status, 401);
    }
  });
}

async function viewers(owner: Tab, viewer: Tab, viewersForm: Form): Promise<void> {
  await check("a viewer sees no form but their own profile's, and no link that is refused", async () => {
    const problems = [];
    const kinds = new Set<string>();
    for await (const { path, kind, status } of crawl(viewer)) {
      kinds.add(kind);
      if (status !== 200) problems.push(`${path} answered ${status}`);
      if (/-(new|edit)$/.test(kind)) problems.push(`a link leads to ${path}`);
      if (path !== PROFILE) problems.push(...(await formsOf(viewer)).map(({ label }) => `${kind} offers ${label}`));
    }
    expectNone([...problems, ...viewer.takeErrors()]);
    assert.ok(kinds.has("settings-api-keys-one") && kinds.has("drafts-one"), `found only ${[...kinds]}`);
  });

  const forms = new Map<string, Form>();
  for await (const { path, kind } of crawl(owner)) {
    if (path !== PROFILE) for (const form of await formsOf(owner)) forms.set(`${kind}, ${form.label}`, form);
  }
  await check(`a viewer cannot post any of the owner's ${forms.size} forms`, async () => {
    const everything = async () => {
      const grants = [];
      for (const name of ["contacts", "notes"]) {
        for (const { id } of (await read(`/v1/${name}`)).data) grants.push(`${name}/${id}/access`);
      }
      return Promise.all([...COLLECTIONS, ...grants].map((name) => read(`/v1/${name}`)));
    };
    const before = await everything();
    const problems = [];
    for (const [name, form] of forms) {
      const status = await post(viewer, form, tokenOf(viewersForm));
      // A 409 means that the viewer's page lacks the form, which happens when the viewer may not read the grants.
      const refusal = /Grant access|Revoke access/.test(form.label) ? [403, 409] : [403];
      if (!refusal.includes(status)) problems.push(`${name} answered ${status}`);
    }
    expectNone(problems);
    assert.ok(forms.size >= 40);
    assert.deepEqual(await everything(), before);
  });

  await check("posted in the same way, a viewer's own form is accepted", async () => {
    assert.equal(await post(viewer, viewersForm, tokenOf(viewersForm)), 303);
  });
}
