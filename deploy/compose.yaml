# Every role on one Docker host:  REDIS_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# POSTGRES_PASSWORD is the database's, and by default the same. The api's log shows the operator's key on the first start.
name: copyhound

x-role: &role
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on: [database, records, broker]
  volumes: ["data:/data"]
  environment:
    COPYHOUND_DATABASE_URL: postgresql://copyhound:${POSTGRES_PASSWORD:-${REDIS_PASSWORD}}@database:5432/copyhound
    COPYHOUND_REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@records:6379
    COPYHOUND_BROKER_URL: redis://:${REDIS_PASSWORD}@broker:6379
    COPYHOUND_BLOB_URL: ${COPYHOUND_BLOB_URL:-/data/blobs}
    COPYHOUND_PUBLIC_URL: ${COPYHOUND_PUBLIC_URL:-}
    COPYHOUND_SMTP_URL: ${COPYHOUND_SMTP_URL:-}
    COPYHOUND_MAIL_FROM: ${COPYHOUND_MAIL_FROM:-}
    COPYHOUND_TIMESTAMP_URL: ${COPYHOUND_TIMESTAMP_URL:-}
    COPYHOUND_MATCHER_REPLICAS: "2"
    COPYHOUND_METRICS_HOST: 0.0.0.0
    COPYHOUND_METRICS_PORT: "9100"
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9100/healthz')"]
    start_period: 60s

x-redis: &redis
  image: valkey/valkey:9
  restart: unless-stopped
  command: [valkey-server, --appendonly, "yes", --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD}"]

services:
  database:
    image: postgres:17
    restart: unless-stopped
    shm_size: 256m
    environment: { POSTGRES_USER: copyhound, POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:-${REDIS_PASSWORD}}" }
    volumes: ["database:/var/lib/postgresql/data"]
  # The Redis of jobs and signatures. It has this name so that an upgrade finds its volume.
  records: { <<: *redis, volumes: ["records:/data"] }
  broker: { <<: *redis, volumes: ["broker:/data"] }
  crawler: { <<: *role, command: [run, crawler] }
  worker: { <<: *role, command: [run, worker] }
  matcher: { <<: *role, command: [run, matcher], deploy: { replicas: 2 } }
  api: { <<: *role, command: [run, api, --host, 0.0.0.0], ports: ["127.0.0.1:8000:8000"] }

volumes: { data: {}, database: {}, records: {}, broker: {} }
