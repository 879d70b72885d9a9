// Reads the fixture that __main__.py passes in the environment, and reports check results back on stdout.

export interface Credentials {
  email: string;
  password: string;
}

interface Fixture {
  url: string;
  modelUrl: string;
  owner: Credentials;
  ownerToken: string;
  /** Only on a seeded server. */
  viewer: Credentials;
  markup: string;
  reply: string;
  chromium: string;
  output: string;
}

export const fixture: Fixture = JSON.parse(process.env.FIXTURE ?? "");

/** Passes unless `body` throws. A failure does not stop later checks. */
export async function check(name: string, body: () => unknown): Promise<boolean> {
  let failure = null;
  try {
    await body();
  } catch (error) {
    failure = String(error);
  }
  console.log(JSON.stringify({ name, failure }));
  return failure === null;
}

export function expectNone(problems: string[]): void {
  if (problems.length > 0) throw new Error([...new Set(problems)].join("; "));
}

/** Reads from the REST API as the owner, to see what the console really did. */
export async function read(path: string): Promise<any> {
  const response = await fetch(fixture.url + path, { headers: { Authorization: `Bearer ${fixture.ownerToken}` } });
  if (!response.ok) throw new Error(`GET ${path} answered ${response.status}`);
  return response.json();
}
