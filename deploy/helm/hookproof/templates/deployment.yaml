{{- $store := .Values.config.store }}
{{- if and (gt (int .Values.replicas) 1) (ne $store.kind "redis") }}
{{- fail "More than one replica needs Redis, or each would deliver the same event again. Set config.store.kind to redis with config.store.url, or set replicas to 1." }}
{{- end }}
{{- if and (eq $store.kind "redis") (not $store.url) }}
{{- fail "config.store.kind is redis, so set config.store.url, for instance to { file: redis-url }." }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "hookproof.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  {{- if eq $store.kind "file" }}
  # Only one gateway can have the file.
  strategy:
    type: Recreate
  {{- end }}
  selector:
    matchLabels:
      {{- include "hookproof.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "hookproof.labels" . | nindent 8 }}
      annotations:
        # Routes and secrets are reloaded in place. These need a restart.
        checksum/fixed-settings: {{ list $store .Values.checkMode .Values.config.check | toJson | sha256sum }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pre-stop sleep, and then limits.shutdown_timeout.
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: hookproof
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          {{- with .Values.env }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - { name: webhooks, containerPort: 8080 }
            - { name: admin, containerPort: 9464 }
            {{- if .Values.checkMode.enabled }}
            - { name: check, containerPort: 8081 }
            {{- end }}
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
          lifecycle:
            # Keeps accepting until the ingress has dropped this pod.
            preStop:
              sleep: { seconds: 10 }
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /etc/hookproof, readOnly: true }
            {{- if eq $store.kind "file" }}
            - { name: ledger, mountPath: /var/lib/hookproof }
            {{- end }}
      volumes:
        # One volume, so that a route and its secret change together.
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap:
                  name: {{ include "hookproof.name" . }}
              {{- with .Values.secretName }}
              - secret:
                  name: {{ . | quote }}
              {{- end }}
        {{- if eq $store.kind "file" }}
        - name: ledger
          persistentVolumeClaim:
            claimName: {{ .Values.persistence.existingClaim | default (include "hookproof.name" .) }}
        {{- end }}
      {{- range $key, $value := dict "imagePullSecrets" .Values.image.pullSecrets "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations "affinity" .Values.affinity }}
      {{- with $value }}
      {{ $key }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
