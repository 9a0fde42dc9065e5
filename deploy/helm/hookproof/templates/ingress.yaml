{{- with .Values.ingress }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "hookproof.metadata" $ | nindent 2 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ . | quote }}
  {{- end }}
  {{- if .tlsSecretName }}
  tls:
    - secretName: {{ .tlsSecretName | quote }}
      hosts: [{{ required "ingress.tlsSecretName needs ingress.host" .host | quote }}]
  {{- end }}
  rules:
    {{- range include "hookproof.routes" $ | fromJson }}
    - http:
        paths:
          - path: {{ trimSuffix "*" .path | quote }}
            pathType: {{ ternary "Prefix" "Exact" (hasSuffix "*" .path) }}
            backend:
              service:
                name: {{ include "hookproof.name" $ }}
                port: { number: 8080 }
      {{- with .host | default $.Values.ingress.host }}
      host: {{ . | quote }}
      {{- end }}
    {{- end }}
{{- end }}
{{- end }}
