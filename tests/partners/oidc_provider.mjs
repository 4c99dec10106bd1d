// oidc-provider on loopback, with an API that takes its tokens and a few levers for the test.
// node oidc_provider.mjs PREFIX PORT REDIRECT_URI CLIENT_SECRET
import { createRequire } from "node:module";
import { setTimeout } from "node:timers/promises";

const [prefix, port, redirectUri, secret] = process.argv.slice(2);
const { default: Provider } = createRequire(`${prefix}/`)("oidc-provider");

const consenting = { grant_types: ["authorization_code", "refresh_token"], redirect_uris: [redirectUri] };
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [
    { client_id: "web", client_secret: secret, ...consenting },
    { client_id: "public", token_endpoint_auth_method: "none", ...consenting },
    { client_id: "machine", client_secret: secret, grant_types: ["client_credentials"], response_types: [] },
  ],
  scopes: ["openid", "offline_access", "stock"],
  features: { clientCredentials: { enabled: true }, revocation: { enabled: true } },
  pkce: { required: () => true },
  rotateRefreshToken: true,
  cookies: { keys: [secret] },
  ttl: { AccessToken: () => levers.lifetime },
});

const levers = { lifetime: 3600, delay: 0 };
const ledger = { requests: [], secrets: [], refreshToken: null };
const accessTokens = [];

const find = async (value) => (await provider.AccessToken.find(value)) ?? provider.ClientCredentials.find(value);

provider.use(async (ctx, next) => {
  if (ctx.path === "/ledger") {
    for (const name of Object.keys(levers)) levers[name] = Number(ctx.query[name] ?? levers[name]);
    if (ctx.query.forget) for (const value of accessTokens.splice(0)) await (await find(value))?.destroy();
    ctx.body = ledger;
  } else if (ctx.path === "/api/stock") {
    // It echoes the token, as careless services do.
    const value = ctx.get("authorization").replace("Bearer ", "");
    const token = await find(value);
    ctx.status = token ? 200 : 401;
    ctx.body = { who: token?.accountId ?? token?.clientId, seen: value };
  } else {
    await next();
    if (typeof ctx.body === "string") ctx.body = ctx.body.replace(/@import url\(.*?\);/g, ""); // a web font
    if (ctx.path === "/token") await note(ctx.oidc.params, ctx.body);
  }
});

async function note({ grant_type: grant, code, code_verifier: verifier }, reply) {
  ledger.requests.push({ grant, error: reply.error ?? null });
  ledger.secrets.push(...[code, verifier, reply.access_token, reply.refresh_token, reply.id_token].filter(Boolean));
  ledger.refreshToken = reply.refresh_token ?? ledger.refreshToken;
  if (reply.access_token) accessTokens.push(reply.access_token);
  await setTimeout(levers.delay * 1000);
}

provider.listen(Number(port), "127.0.0.1");
