# The roles, for a PostgreSQL, a Redis Cluster, a broker and an S3 bucket that you already run. First:
#   kubectl create secret generic copyhound --from-literal=COPYHOUND_DATABASE_URL=... \
#     --from-literal=COPYHOUND_REDIS_URL=... --from-literal=COPYHOUND_BROKER_URL=... \
#     --from-literal=COPYHOUND_BLOB_URL=...
# For email, add COPYHOUND_SMTP_URL, COPYHOUND_MAIL_FROM and COPYHOUND_PUBLIC_URL to that secret.
# Then push the image from deploy/Dockerfile, name it below, and `kubectl apply -f deploy/kubernetes`.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: ConfigMap
    metadata: { name: copyhound }
    data:
      COPYHOUND_CORES: "4" # A container sees the node's cores, not its own share.
      COPYHOUND_MATCHER_REPLICAS: "2"
      COPYHOUND_METRICS_HOST: 0.0.0.0
      COPYHOUND_METRICS_PORT: "9100"

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: copyhound-crawler }
    spec:
      replicas: 2
      selector: { matchLabels: &crawler { app: copyhound, role: crawler } }
      template:
        metadata: { labels: *crawler }
        spec:
          <<: &pod
            terminationGracePeriodSeconds: 30
            automountServiceAccountToken: false
            enableServiceLinks: false
            securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
            volumes: [{ name: data, emptyDir: {} }, { name: tmp, emptyDir: {} }]
          containers:
            - <<: &container
                image: copyhound:0.1.0
                envFrom: [{ configMapRef: { name: copyhound } }, { secretRef: { name: copyhound } }]
                # A home here is an emptyDir, so a pod must not start without a database.
                env:
                  - name: COPYHOUND_DATABASE_URL
                    valueFrom: { secretKeyRef: { name: copyhound, key: COPYHOUND_DATABASE_URL } }
                ports: [{ name: metrics, containerPort: 9100 }]
                readinessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 5 }
                livenessProbe: { tcpSocket: { port: metrics }, initialDelaySeconds: 30 }
                volumeMounts: [{ name: data, mountPath: /data }, { name: tmp, mountPath: /tmp }]
                securityContext:
                  allowPrivilegeEscalation: false
                  readOnlyRootFilesystem: true
                  capabilities: { drop: [ALL] }
              name: crawler
              args: [run, crawler]
              resources: { requests: { cpu: "1", memory: 512Mi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: copyhound-worker }
    spec:
      replicas: 2
      selector: { matchLabels: &worker { app: copyhound, role: worker } }
      template:
        metadata: { labels: *worker }
        spec:
          <<: *pod
          containers:
            - <<: *container
              name: worker
              args: [run, worker]
              resources: { requests: { cpu: "4", memory: 4Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: copyhound-matcher }
    spec:
      replicas: 3
      selector: { matchLabels: &matcher { app: copyhound, role: matcher } }
      template:
        metadata: { labels: *matcher }
        spec:
          <<: *pod
          containers:
            - <<: *container
              name: matcher
              args: [run, matcher]
              resources: { requests: { cpu: "1", memory: 4Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: copyhound-api }
    spec:
      replicas: 2
      selector: { matchLabels: &api { app: copyhound, role: api } }
      template:
        metadata: { labels: *api }
        spec:
          <<: *pod
          containers:
            - <<: *container
              name: api
              args: [run, api, --host, 0.0.0.0]
              resources: { requests: { cpu: "1", memory: 1Gi } }

  - apiVersion: v1
    kind: Service
    metadata: { name: copyhound }
    spec:
      selector: *api
      ports: [{ name: http, port: 80, targetPort: 8000 }]

  - apiVersion: policy/v1
    kind: PodDisruptionBudget
    metadata: { name: copyhound-matcher }
    spec:
      maxUnavailable: 1
      selector: { matchLabels: *matcher }
