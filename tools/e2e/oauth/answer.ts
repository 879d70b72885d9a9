// The child's side of program.py.

import { createInterface } from "node:readline";

/** Returns when the input ends. */
export async function answer(commands: Record<string, (argument: any) => unknown>): Promise<void> {
  for await (const line of createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    try {
      console.log(JSON.stringify({ answer: await commands[request.command]!(request.arguments) }));
    } catch (error) {
      console.log(JSON.stringify({ failure: String(error) }));
    }
  }
}
