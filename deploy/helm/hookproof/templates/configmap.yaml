{{- $config := deepCopy .Values.config }}
{{- $_ := set $config "listen" "0.0.0.0:8080" }}
{{- $_ = set $config "admin_listen" "0.0.0.0:9464" }}
{{- $_ = set $config "routes" (include "hookproof.routes" . | fromJson) }}
{{- if eq $config.store.kind "file" }}
{{- $_ = set $config.store "path" "/var/lib/hookproof/ledger.db" }}
{{- end }}
{{- if .Values.checkMode.enabled }}
{{- $_ = set $config "check" (merge (dict "listen" "0.0.0.0:8081" "dialect" .Values.checkMode.dialect) ($config.check | default dict)) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "hookproof.metadata" . | nindent 2 }}
data:
  hookproof.toml: |
    {{- toToml $config | nindent 4 }}
