// Answers with one constant tool result, and checks nothing.
// Usage: node server.mjs PORT JSON, where JSON is the result's structured content.
// Plain JavaScript, because the type checker would otherwise need the SDK installed.

import { createServer } from "node:http";
import { json } from "node:stream/consumers";

import { NodeStreamableHTTPServerTransport } from "@modelcontextprotocol/node";
import { Server } from "@modelcontextprotocol/server";

const [port, text] = process.argv.slice(2);
const result = { content: [{ type: "text", text }], structuredContent: JSON.parse(text), isError: false };

// Without sessions, the SDK wants a server and a transport for each request. `Server` is lighter than `McpServer`.
async function answer(request, response) {
  const server = new Server({ name: "baseline", version: "1.0.0" }, { capabilities: { tools: {} } });
  server.setRequestHandler("tools/call", () => result);
  const transport = new NodeStreamableHTTPServerTransport({ sessionIdGenerator: undefined, enableJsonResponse: true });
  await server.connect(transport);
  await transport.handleRequest(request, response, await json(request));
}

createServer({ noDelay: true }, (request, response) => answer(request, response).catch(() => response.destroy()))
  .listen(Number(port), "127.0.0.1", () => console.error("listening"));
