# Turns on all that the chart can render.
routes:
  cameras:
    path: /hooks/cameras
    sender: xprotect
    secrets: [{ file: cameras }, { file: previous }]
    upstream: http://app:3000
    delivery: queue
    max_in_flight: 1000000
  code:
    path: /hooks/code/*
    sender: github
    secrets: [{ file: previous }]
    upstream: http://app:3000
config:
  store: { kind: file }
  trusted_proxies: [10.0.0.0/8]
ingress: { enabled: true, className: public, host: hooks.example.com, tlsSecretName: hooks }
httpRoute: { enabled: true, parentRefs: [{ name: public }], hostnames: [hooks.example.com] }
checkMode: { enabled: true }
serviceMonitor: { enabled: true, labels: { release: monitoring } }
prometheusRule: { enabled: true }
nodeSelector: { kubernetes.io/os: linux }
env: [{ name: HOOKPROOF_LOG__REQUESTS, value: problems }]
