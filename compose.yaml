# The cluster on one Docker host. docs/containers.md shows how to make the secrets and start it.
name: cubemill

x-settings: &settings
  CUBEMILL_DATABASE_URL: postgresql://cubemill:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/cubemill
  CUBEMILL_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  CUBEMILL_STORE_URL: s3://cubemill
  CUBEMILL_S3_ENDPOINT: http://seaweedfs:8333
  CUBEMILL_S3_REGION: us-east-1
  CUBEMILL_S3_ACCESS_KEY_ID: cubemill
  CUBEMILL_S3_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in .env}
  CUBEMILL_TASK_MEMORY: ${CUBEMILL_TASK_MEMORY:-1GB}

x-cubemill: &cubemill
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["cubemill:/data"]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}
    seaweedfs: {condition: service_healthy}

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 5
  start_period: 120s

services:
  api:
    <<: *cubemill
    command: [serve]
    environment:
      <<: *settings
      CUBEMILL_API_KEY: ${CUBEMILL_API_KEY:?set it in .env}
      CUBEMILL_PG_PORT: "15432"
      CUBEMILL_IMPORT_FROM: "${CUBEMILL_IMPORT_FROM:-}"
      CUBEMILL_WEBHOOK_HOSTS: "${CUBEMILL_WEBHOOK_HOSTS:-}"
    ports:
      - "${CUBEMILL_PUBLISH:-127.0.0.1:8000}:8000"
      - "${CUBEMILL_PG_PUBLISH:-127.0.0.1:15432}:15432"
    healthcheck:
      <<: *checks
      # The first start compiles the kernels, or waits for a worker that does. A pass ends this period.
      start_period: 600s
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]

  # A worker has no port to probe. GET /v1/workers lists those that are alive.
  worker:
    <<: *cubemill
    command: [worker, --concurrency, "1"]
    environment: *settings
    deploy: {replicas: 2}
    stop_grace_period: 60s

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: cubemill
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_DB: cubemill
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      <<: *checks
      # Over TCP, because the server that sets up a new database answers on its socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, cubemill]

  redis:
    image: redis:7
    restart: unless-stopped
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    healthcheck:
      <<: *checks
      test: [CMD, redis-cli, -e, -h, 127.0.0.1, -p, "6379", ping]

  seaweedfs:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command: [mini, -dir=/data, -master.telemetry=false, -webdav=false, -admin.ui=false]
    environment:
      AWS_ACCESS_KEY_ID: cubemill
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in .env}
      S3_BUCKET: cubemill
    volumes: ["seaweedfs:/data"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

volumes:
  cubemill:
  postgres:
  redis:
  seaweedfs:
