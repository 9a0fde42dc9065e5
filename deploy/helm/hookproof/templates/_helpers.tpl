{{/* Short enough to take "-admin". */}}
{{- define "hookproof.name" -}}
{{- ternary .Release.Name (printf "%s-hookproof" .Release.Name) (contains "hookproof" .Release.Name) | trunc 57 | trimSuffix "-" -}}
{{- end -}}

{{- define "hookproof.selector" -}}
app.kubernetes.io/name: hookproof
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "hookproof.labels" -}}
{{ include "hookproof.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "hookproof.metadata" -}}
name: {{ include "hookproof.name" . }}
labels:
  {{- include "hookproof.labels" . | nindent 2 }}
{{- end -}}

{{- define "hookproof.routes" -}}
{{- .Values.routes | default (dict "example" .Values.exampleRoute) | toJson -}}
{{- end -}}

{{/* Each distinct path, with whether it is a prefix. */}}
{{- define "hookproof.paths" -}}
{{- $paths := list -}}
{{- range include "hookproof.routes" . | fromJson -}}
{{- $paths = append $paths (dict "value" (trimSuffix "*" .path) "isPrefix" (hasSuffix "*" .path)) -}}
{{- end -}}
{{- uniq $paths | toJson -}}
{{- end -}}
