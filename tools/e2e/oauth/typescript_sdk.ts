// An application on the official TypeScript SDK. python_sdk.py takes the same commands.

import { randomUUID } from "node:crypto";
import {
  Client,
  type OAuthClientProvider,
  type OAuthDiscoveryState,
  OAuthError,
  type StoredOAuthClientInformation,
  type StoredOAuthTokens,
  StreamableHTTPClientTransport,
  UnauthorizedError,
} from "@modelcontextprotocol/client";
import { answer } from "./answer.ts";

interface Plan {
  url: string;
  name: string;
  callback: string;
  mode: "auto" | "legacy";
  auth_method: string;
  document: string | null;
}

interface Memory {
  client?: StoredOAuthClientInformation;
  tokens?: StoredOAuthTokens;
  discovery?: OAuthDiscoveryState;
  verifier?: string;
  authorizationUrl?: URL;
}

let plan: Plan;
let memory: Memory;
let transport: StreamableHTTPClientTransport;
const exchanges: string[] = [];

function provider(): OAuthClientProvider {
  return {
    redirectUrl: plan.callback,
    clientMetadataUrl: plan.document ?? undefined,
    clientMetadata: {
      client_name: plan.name,
      redirect_uris: [plan.callback],
      grant_types: ["authorization_code", "refresh_token"],
      response_types: ["code"],
      token_endpoint_auth_method: plan.auth_method,
    },
    state: () => randomUUID(),
    clientInformation: () => memory.client,
    saveClientInformation: (client) => void (memory.client = client),
    tokens: () => memory.tokens,
    saveTokens: (tokens) => void (memory.tokens = tokens),
    discoveryState: () => memory.discovery,
    saveDiscoveryState: (discovery) => void (memory.discovery = discovery),
    codeVerifier: () => memory.verifier ?? "",
    saveCodeVerifier: (verifier) => void (memory.verifier = verifier),
    redirectToAuthorization: (url) => void (memory.authorizationUrl = url),
    invalidateCredentials(what) {
      if (what === "all") memory = {};
      else delete memory[what];
    },
  };
}

async function notingFetch(url: string | URL, init?: RequestInit): Promise<Response> {
  const response = await fetch(url, init);
  exchanges.push(`${init?.method ?? "GET"} ${new URL(url).pathname} ${response.status}`);
  return response;
}

await answer({
  begin(given: Plan) {
    [plan, memory] = [given, {}];
  },

  async call(request: { name: string; arguments: Record<string, unknown> }) {
    delete memory.authorizationUrl;
    const client = new Client({ name: plan.name, version: "1" }, { versionNegotiation: { mode: plan.mode } });
    transport = new StreamableHTTPClientTransport(new URL(plan.url), { authProvider: provider(), fetch: notingFetch });
    try {
      await client.connect(transport);
      return { result: await client.callTool(request) };
    } catch (error) {
      if (error instanceof UnauthorizedError) return { authorize: memory.authorizationUrl };
      throw error;
    } finally {
      await client.close();
    }
  },

  async finish({ url }: { url: string }) {
    const { searchParams } = new URL(url);
    // This SDK leaves `state` to the application.
    if (searchParams.get("state") !== memory.authorizationUrl?.searchParams.get("state")) {
      throw new Error(`the state did not come back: ${url}`);
    }
    try {
      return await transport.finishAuth(searchParams);
    } catch (error) {
      if (error instanceof OAuthError) return error.code;
      throw error;
    }
  },

  credentials: () => ({ ...memory.client, ...memory.tokens }),

  spoil_access_token() {
    memory.tokens = memory.tokens && { ...memory.tokens, access_token: "spoiled" };
  },

  take_exchanges: () => exchanges.splice(0),
});
