// Checks manifests of kinds that Kubernetes itself does not define, given as a JSON array.

const packages = {
  "gateway.envoyproxy.io": "envoy-gateway",
  "gateway.networking.k8s.io": "gateway-api",
  "monitoring.coreos.com": "prometheus-operator",
  "security.istio.io": "istio",
};

for (const manifest of JSON.parse(process.argv[2])) {
  const { apiVersion, kind } = manifest;
  const models = await import(`@kubernetes-models/${packages[apiVersion.split("/")[0]]}/${apiVersion}/${kind}`);
  new models[kind](manifest).validate();
  console.log(`${kind} is valid`);
}
