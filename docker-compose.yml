name: stockpot

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 6
  start_period: 60s

x-postgres: &postgres
  <<: *service
  image: postgres:16.15
  user: postgres
  shm_size: 256mb
  healthcheck:
    <<: *checks
    # Over TCP, since the server that initialises a new volume answers only on its socket.
    test: [CMD, pg_isready, --host, 127.0.0.1]

x-temporal-job: &temporal-job
  <<: *service
  image: temporalio/admin-tools:1.30.1
  user: "1000:1000"
  restart: "no"
  entrypoint: [/bin/sh, -euc]

x-stockpot: &stockpot
  <<: *service
  build: .
  user: "10001:10001"
  init: true
  stop_grace_period: 45s
  volumes: ["data:/var/lib/stockpot"]
  environment: &settings
    STOCKPOT_DATA: /var/lib/stockpot
    STOCKPOT_DATABASE_URL: postgresql://stockpot:${STOCKPOT_DATABASE_PASSWORD:?set it in .env}@postgres:5432/stockpot
    STOCKPOT_MASTER_KEY: ${STOCKPOT_MASTER_KEY:?set it in .env}
    STOCKPOT_PUBLIC_URL: ${STOCKPOT_PUBLIC_URL:?set it in .env}
    STOCKPOT_PAYLOAD_KEY: ${STOCKPOT_PAYLOAD_KEY:-}
    STOCKPOT_EGRESS_ALLOW: ${STOCKPOT_EGRESS_ALLOW:-}
    STOCKPOT_HTTP_PROXY: ${STOCKPOT_HTTP_PROXY:-}
    STOCKPOT_RETENTION: ${STOCKPOT_RETENTION:-}
    STOCKPOT_TEMPORAL_UI_URL: http://127.0.0.1:8233
    STOCKPOT_LOG_FORMAT: json
    STOCKPOT_METRICS_HOST: 0.0.0.0
    STOCKPOT_METRICS_PORT: "9464"
    STOCKPOT_SHUTDOWN_GRACE: 25s
    TEMPORAL_ADDRESS: temporal:7233
    TEMPORAL_NAMESPACE: stockpot
    OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}
  depends_on:
    migrate: {condition: service_completed_successfully}
    temporal-namespace: {condition: service_completed_successfully}

services:
  postgres:
    <<: *postgres
    environment:
      POSTGRES_USER: stockpot
      POSTGRES_PASSWORD: ${STOCKPOT_DATABASE_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]

  temporal-postgres:
    <<: *postgres
    # Each of Temporal's four roles has its own pools, which together can pass the default of 100.
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_DB: postgres
      POSTGRES_USER: temporal
      POSTGRES_PASSWORD: ${TEMPORAL_DATABASE_PASSWORD:?set it in .env}
    volumes: ["temporal-postgres:/var/lib/postgresql/data"]

  temporal-schema:
    <<: *temporal-job
    command:
      - |
        prepare() {
          tool="temporal-sql-tool --plugin postgres12 --ep temporal-postgres -p 5432 -u temporal --db $$1"
          $$tool create
          $$tool setup-schema -v 0.0
          $$tool update-schema -d "/etc/temporal/schema/postgresql/v12/$$2/versioned"
        }
        prepare temporal temporal
        prepare temporal_visibility visibility
    environment:
      SQL_PASSWORD: ${TEMPORAL_DATABASE_PASSWORD:?set it in .env}
    depends_on:
      temporal-postgres: {condition: service_healthy}

  temporal:
    <<: *service
    image: temporalio/server:1.30.1
    user: "1000:1000"
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: temporal-postgres
      POSTGRES_USER: temporal
      POSTGRES_PWD: ${TEMPORAL_DATABASE_PASSWORD:?set it in .env}
      BIND_ON_IP: 0.0.0.0
      NUM_HISTORY_SHARDS: "128" # fixed for good by the first start
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic.yaml
    configs:
      - {source: temporal-dynamic, target: /etc/temporal/dynamic.yaml}
    ports: ["127.0.0.1:7233:7233"]
    healthcheck:
      <<: *checks
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
    depends_on:
      temporal-schema: {condition: service_completed_successfully}

  temporal-namespace:
    <<: *temporal-job
    # The count succeeds only once the server's caches know the namespace, which workers need.
    command:
      - |
        for try in $$(seq 60); do
          temporal operator namespace describe ||
            temporal operator namespace create --namespace "$$TEMPORAL_NAMESPACE" --retention 168h || true
          temporal workflow count && exit
          sleep 2
        done
        exit 1
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_NAMESPACE: stockpot
    depends_on:
      temporal: {condition: service_healthy}

  temporal-ui:
    <<: *service
    image: temporalio/ui:2.34.0
    user: "1000:1000"
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DEFAULT_NAMESPACE: stockpot
    ports: ["127.0.0.1:8233:8080"]
    healthcheck:
      <<: *checks
      test: [CMD, nc, -z, 127.0.0.1, "8080"]
    depends_on:
      temporal: {condition: service_healthy}

  migrate:
    <<: *stockpot
    command: [stockpot, db, upgrade]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  gateway:
    <<: *stockpot
    command: [stockpot, gateway, --host, 0.0.0.0, --port, "8080"]
    environment:
      <<: *settings
      STOCKPOT_API_KEY: ${STOCKPOT_API_KEY:?set it in .env}
      STOCKPOT_URL: http://127.0.0.1:8080
    ports: ["${STOCKPOT_LISTEN:-127.0.0.1:8080}:8080"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/readyz')"]

  worker:
    <<: *stockpot
    command: [stockpot, worker]
    deploy:
      replicas: ${STOCKPOT_WORKERS:-2}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9464/metrics')"]

configs:
  temporal-dynamic:
    # The server does not start without this file. Its SQL columns hold ids of 255 characters.
    content: |
      limit.maxIDLength:
        - value: 255
      # Room for all of a run's calls to end during one workflow task.
      history.maximumBufferedEventsBatch:
        - value: 1000
      # At the default of 20, each call that ends waits up to 50 ms for a look at this queue.
      history.transferProcessorMaxPollRPS:
        - value: 500

volumes:
  data:
  postgres:
  temporal-postgres:
