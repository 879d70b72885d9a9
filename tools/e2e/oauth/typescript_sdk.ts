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
import { serveCommands } from "./commands.ts";

interface Options {
  url: string;
  name: string;
  callback: string;
  mode: "auto" | "legacy";
  auth_method: string;
  document: string | null;
}

interface Store {
  client?: StoredOAuthClientInformation;
  tokens?: StoredOAuthTokens;
  discovery?: OAuthDiscoveryState;
  verifier?: string;
  authorizationUrl?: URL;
}

let options: Options;
let store: Store;
let transport: StreamableHTTPClientTransport;
let session: Client;
const exchanges: string[] = [];

function provider(): OAuthClientProvider {
  return {
    redirectUrl: options.callback,
    clientMetadataUrl: options.document ?? undefined,
    clientMetadata: {
      client_name: options.name,
      redirect_uris: [options.callback],
      grant_types: ["authorization_code", "refresh_token"],
      response_types: ["code"],
      token_endpoint_auth_method: options.auth_method,
    },
    state: () => randomUUID(),
    clientInformation: () => store.client,
    saveClientInformation: (client) => void (store.client = client),
    tokens: () => store.tokens,
    saveTokens: (tokens) => void (store.tokens = tokens),
    discoveryState: () => store.discovery,
    saveDiscoveryState: (discovery) => void (store.discovery = discovery),
    codeVerifier: () => store.verifier ?? "",
    saveCodeVerifier: (verifier) => void (store.verifier = verifier),
    redirectToAuthorization: (url) => void (store.authorizationUrl = url),
    invalidateCredentials(what) {
      if (what === "all") store = {};
      else delete store[what];
    },
  };
}

async function recordingFetch(url: string | URL, init?: RequestInit): Promise<Response> {
  const response = await fetch(url, init);
  exchanges.push(`${init?.method ?? "GET"} ${new URL(url).pathname} ${response.status}`);
  return response;
}

function newClient(): Client {
  return new Client({ name: options.name, version: "1" }, { versionNegotiation: { mode: options.mode } });
}

function newTransport(): StreamableHTTPClientTransport {
  return new StreamableHTTPClientTransport(new URL(options.url), { authProvider: provider(), fetch: recordingFetch });
}

await serveCommands({
  configure(given: Options) {
    [options, store] = [given, {}];
  },

  async call(request: { name: string; arguments: Record<string, unknown> }) {
    delete store.authorizationUrl;
    const client = newClient();
    transport = newTransport();
    try {
      await client.connect(transport);
      return { result: await client.callTool(request) };
    } catch (error) {
      if (error instanceof UnauthorizedError) return { authorize: store.authorizationUrl };
      throw error;
    } finally {
      await client.close();
    }
  },

  async open_session() {
    session = newClient();
    await session.connect(newTransport());
  },

  call_in_parallel({ count, ...request }: { count: number; name: string; arguments: Record<string, unknown> }) {
    const calls = Array.from({ length: count }, async () => ({ result: await session.callTool(request) }));
    return Promise.all(calls.map((call) => call.catch((error) => ({ error: String(error) }))));
  },

  close_session: () => session.close(),

  async finish({ url }: { url: string }) {
    const { searchParams } = new URL(url);
    // This SDK leaves `state` to the application.
    if (searchParams.get("state") !== store.authorizationUrl?.searchParams.get("state")) {
      throw new Error(`the state did not come back: ${url}`);
    }
    try {
      return await transport.finishAuth(searchParams);
    } catch (error) {
      if (error instanceof OAuthError) return error.code;
      throw error;
    }
  },

  credentials: () => ({ ...store.client, ...store.tokens }),

  invalidate_access_token() {
    store.tokens = store.tokens && { ...store.tokens, access_token: "invalid" };
  },

  take_exchanges: () => exchanges.splice(0),
});
