// Calls `trigger_agent` with the TypeScript SDK 1.x on protocol revision 2025-03-26, and prints the result's text.

import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, message] = process.argv.slice(2);
const requestInit = { headers: { Authorization: `Bearer ${process.env.KEYWARD_KEY}` } };
const transport = new StreamableHTTPClientTransport(new URL(url), { requestInit });
// The SDK has no option for the revision that it asks for.
const send = transport.send.bind(transport);
transport.send = (request, options) => {
  if (request.method === "initialize") request.params.protocolVersion = "2025-03-26";
  return send(request, options);
};

const client = new Client({ name: "keyward-e2e", version: "1" });
await client.connect(transport);
// After this, the SDK checks each result against the tool's output schema.
await client.listTools();
const result = await client.callTool({ name: "trigger_agent", arguments: { message } });
console.log(JSON.stringify({ revision: transport.protocolVersion, text: result.content[0].text }));
await client.close();
