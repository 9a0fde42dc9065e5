apiVersion: v1
kind: Service
metadata:
  name: app-webhooks
spec:
  selector:
    app.kubernetes.io/name: app
  ports:
    # By number, since older clusters do not look for port names among sidecars.
    - { name: http, port: 80, targetPort: 8080 }
