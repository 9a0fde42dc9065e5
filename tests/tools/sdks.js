// Signs and verifies webhooks with the vendors' own Node packages, like sdks.py.

const signers = [
  async (body) => {
    const { sign } = await import("@octokit/webhooks-methods");
    const headers = { "X-Hub-Signature-256": await sign("a secret", body), "X-GitHub-Delivery": "1" };
    return { sender: "github", route: "secrets = ['a secret']", query: "", headers, body };
  },
];

const verifiers = {
  async shopify({ key, url, headers, body }) {
    await import("@shopify/shopify-api/adapters/web-api");
    const { shopifyApi, ApiVersion } = await import("@shopify/shopify-api");
    const shopify = shopifyApi({
      apiKey: "key",
      apiSecretKey: key,
      apiVersion: Object.values(ApiVersion)[0],
      hostName: "app.invalid",
      isEmbeddedApp: false,
      logger: { log: () => {} },
    });
    const about = {
      "x-shopify-topic": "orders/create",
      "x-shopify-shop-domain": "shop.invalid",
      "x-shopify-api-version": "2026-01",
    };
    const rawRequest = new Request(url, { method: "POST", headers: { ...headers, ...about }, body });
    return (await shopify.webhooks.validate({ rawBody: body, rawRequest })).valid;
  },

  async linear({ key, headers, body }) {
    const { LinearWebhookClient } = await import("@linear/sdk/webhooks");
    try {
      return new LinearWebhookClient(key).verify(Buffer.from(body), headers["linear-signature"]);
    } catch {
      return false;
    }
  },
};

const [command, first, payload] = process.argv.slice(2);
if (command === "sign") {
  console.log(JSON.stringify(await Promise.all(signers.map((sign) => sign(payload)))));
} else {
  const request = JSON.parse(first);
  console.log((await verifiers[request.sender](request)) ? "accepted" : "refused");
}
