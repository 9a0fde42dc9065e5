{{- with .Values.httpRoute }}
{{- if .enabled }}
{{- if not .parentRefs }}
{{- fail "httpRoute.parentRefs must name your Gateway, like [{ name: public }]." }}
{{- end }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "hookproof.metadata" $ | nindent 2 }}
spec:
  parentRefs: {{ toJson .parentRefs }}
  hostnames: {{ toJson .hostnames }}
  rules:
    - backendRefs:
        - { name: {{ include "hookproof.name" $ }}, port: 8080 }
      matches:
        {{- range include "hookproof.paths" $ | fromJsonArray }}
        - path: { type: {{ ternary "PathPrefix" "Exact" .isPrefix }}, value: {{ .value | quote }} }
        {{- end }}
{{- end }}
{{- end }}
