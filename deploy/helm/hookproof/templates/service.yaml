apiVersion: v1
kind: Service
metadata:
  {{- include "hookproof.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "hookproof.selector" . | nindent 4 }}
  ports:
    - { name: {{ ternary "https" "http" (hasKey .Values.config "tls") }}, port: 8080, targetPort: webhooks }
    {{- if .Values.checkMode.enabled }}
    - { name: http-check, port: 8081, targetPort: check }
    {{- end }}
---
# A Service of its own, so that no ingress rule can reach the admin port by mistake.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "hookproof.name" . }}-admin
  labels:
    {{- include "hookproof.labels" . | nindent 4 }}
    app.kubernetes.io/component: admin
spec:
  clusterIP: None
  selector:
    {{- include "hookproof.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 9464, targetPort: admin }
