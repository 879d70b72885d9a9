// A client on the official TypeScript SDK, with the tasks extension. tasks.py sends the commands.

import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { TasksClientExtension } from "@modelcontextprotocol/client/ext/tasks";
import { serveCommands } from "../oauth/commands.ts";

const tasks = new TasksClientExtension();
const client = new Client(
  { name: "keyward-e2e", version: "1" },
  { versionNegotiation: { mode: "auto" }, extensions: [tasks] },
);

await serveCommands({
  async connect({ url, key }: { url: string; key: string }) {
    const requestInit = { headers: { Authorization: `Bearer ${key}` } };
    await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit }));
    // The SDK checks a result against the tool's output schema only if it has listed the tools.
    await client.listTools();
  },
  trigger: (input: Record<string, unknown>) => tasks.callTool({ name: "trigger_agent", arguments: input }),
  get: ({ id }: { id: string }) => tasks.get(id),
  wait_for: ({ id }: { id: string }) => tasks.waitFor(id),
  cancel: ({ id }: { id: string }) => tasks.cancel(id),
});
await client.close();
