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
    - http:
        paths:
          {{- range include "hookproof.paths" $ | fromJsonArray }}
          - path: {{ .value | quote }}
            pathType: {{ ternary "Prefix" "Exact" .isPrefix }}
            backend:
              service:
                name: {{ include "hookproof.name" $ }}
                port: { number: 8080 }
          {{- end }}
      {{- with .host }}
      host: {{ . | quote }}
      {{- end }}
{{- end }}
{{- end }}
