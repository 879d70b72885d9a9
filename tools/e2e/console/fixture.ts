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
  /** The agent that a new server starts with. */
  agentId: string;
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

/** Checks steps that build on each other, and stops at the first failure. */
export async function checkInOrder(steps: Record<string, () => Promise<void>>): Promise<void> {
  for (const [name, step] of Object.entries(steps)) if (!(await check(name, step))) return;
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

/** The item of a collection that has this value in one of its fields. */
export async function find(collection: string, value: string): Promise<any> {
  return (await read(`/v1/${collection}`)).data.find((item: object) => Object.values(item).includes(value));
}

/** Changes something through the REST API, as the owner unless a key is given. */
export async function write(method: string, path: string, body: object, token = fixture.ownerToken): Promise<any> {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const response = await fetch(fixture.url + path, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${method} ${path} answered ${response.status}: ${await response.text()}`);
  return response.json();
}

/** Makes the first agent answer with the model at `url`. */
export async function useModel(url: string): Promise<void> {
  const { id } = await write("POST", "/v1/integrations", { type: "openai", name: "Model", model: "llama3.3", url });
  await write("PATCH", `/v1/agents/${fixture.agentId}`, { integrationId: id });
}
