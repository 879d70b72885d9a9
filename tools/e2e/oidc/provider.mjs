// Starts the npm package oidc-provider on loopback, with the settings that provider.py puts in SETTINGS.
// The package itself serves discovery and the JWKS, and issues the tokens.

import Provider from "oidc-provider";

const { issuer, keys, clients, secret } = JSON.parse(process.env.SETTINGS);

const provider = new Provider(issuer, {
  jwks: { keys },
  clients: clients.map((id) => ({
    client_id: id,
    client_secret: secret,
    token_endpoint_auth_method: "client_secret_post",
    grant_types: ["client_credentials"],
    response_types: [],
  })),
  // `lifetime` and `alg` are our additions to a token request.
  ttl: { ClientCredentials: (context) => Number(context.oidc.body.lifetime) },
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (context, audience) => ({
        audience,
        scope: "",
        accessTokenFormat: "jwt",
        // Only the symmetric algorithms use `key`. The others take the first of `keys` that fits.
        jwt: { sign: { alg: context.oidc.body.alg, key: Buffer.from(secret) } },
      }),
    },
  },
});

provider.on("server_error", (_, error) => console.error(error));
provider.listen(Number(new URL(issuer).port), "127.0.0.1", () => console.error("listening"));
