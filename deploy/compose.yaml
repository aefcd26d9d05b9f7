# deploy/make-secrets, then: PROJECT=/path/to/project docker compose --file deploy/compose.yaml up --build --detach
x-engine: &engine
  image: riskengine
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-dask: &dask
  DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH: "0"
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "true"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-secrets}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck: { test: [CMD, pg_isready, --username, prefect], interval: 5s, retries: 20 }

  prefect:
    <<: *engine
    command: prefect server start --host 0.0.0.0
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@database/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?run deploy/make-secrets}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 40

  scheduler:
    <<: *engine
    command: dask scheduler --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *dask
    volumes: ["./secrets/tls:/tls:ro"]

  worker:
    <<: *engine
    command: dask worker tls://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *dask
    volumes: ["./secrets/tls:/tls:ro"]
    deploy: { replicas: 2 }
    depends_on: [scheduler]

  schedule:
    <<: *engine
    command: riskengine schedule --config /project/riskengine.toml --store /store --scheduler tls://scheduler:8786
    environment:
      <<: *dask
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
    volumes: ["./secrets/tls:/tls:ro", "${PROJECT:?set PROJECT to the folder of the project file}:/project:ro", "store:/store"]
    depends_on:
      prefect: { condition: service_healthy }
      scheduler: { condition: service_started }

volumes:
  database:
  store:
