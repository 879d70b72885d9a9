// The child's side of driver.py: reads one JSON command per line from stdin, and prints one JSON reply.

import { createInterface } from "node:readline";

/** Returns when the input ends. */
export async function serveCommands(commands: Record<string, (argument: any) => unknown>): Promise<void> {
  for await (const line of createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    try {
      console.log(JSON.stringify({ answer: await commands[request.command]!(request.arguments) }));
    } catch (error) {
      console.log(JSON.stringify({ failure: String(error) }));
    }
  }
}
