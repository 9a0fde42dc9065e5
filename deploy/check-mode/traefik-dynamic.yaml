# Traefik's dynamic configuration, for 3.4 or later:
#   traefik --entrypoints.web.address=:8000 --providers.file.filename=traefik-dynamic.yaml
# In Kubernetes, the same forwardAuth goes in a Middleware.
http:
  routers:
    webhooks:
      rule: PathPrefix(`/hooks/`)
      middlewares: [hookproof]
      service: app
  middlewares:
    hookproof:
      forwardAuth:
        address: http://127.0.0.1:8081
        forwardBody: true
        # Traefik sets aside this much for each request, and answers 401 to a larger one.
        maxBodySize: 2097152
        preserveRequestMethod: true
        # The gateway takes the request's path from X-Forwarded-Uri, so Traefik must write it.
        trustForwardHeader: false
        # Replaces the sender's own, in every spelling.
        authResponseHeadersRegex: "(?i)^hookproof[^a-z0-9]"
  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
