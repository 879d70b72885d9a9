import assert from "node:assert/strict";
import { fixture } from "./fixture.ts";

/** An MCP client that uses the URL and key from a `claude mcp add` line. */
export class Connection {
  readonly url: string;
  readonly secret: string;

  constructor(line: string) {
    const parts = /^claude mcp add --transport http \S+ (\S+) --header "Authorization: Bearer (\S+)"$/.exec(line);
    assert.ok(parts?.[1] && parts[2], `not a \`claude mcp add\` line: ${line}`);
    assert.equal(new URL(parts[1]).origin, fixture.url);
    [this.url, this.secret] = [parts[1], parts[2]];
  }

  send(method: string, params = {}): Promise<Response> {
    const headers = {
      Authorization: `Bearer ${this.secret}`,
      Accept: "application/json, text/event-stream",
      "Content-Type": "application/json",
    };
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    return fetch(this.url, { method: "POST", headers, body });
  }

  async result(method: string, params = {}): Promise<any> {
    const reply = await (await this.send(method, params)).json();
    assert.ok(reply.result && !reply.result.isError, JSON.stringify(reply));
    return reply.result;
  }

  async tools(): Promise<string[]> {
    return (await this.result("tools/list")).tools.map((tool: { name: string }) => tool.name).sort();
  }

  async chat(): Promise<string> {
    const result = await this.result("tools/call", { name: "trigger_agent", arguments: { message: "Any news?" } });
    return result.structuredContent.reply;
  }
}
