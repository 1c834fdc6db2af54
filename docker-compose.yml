# export PROMISE_TOKEN=$(openssl rand -hex 32)
# docker compose up --build --wait --scale worker=4
# docs/operating.md has the rest.

name: promise

x-container: &container
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 2m

services:
  api:
    <<: *container
    command: [promise, serve, --host, 0.0.0.0, --port, "8000", --scheduler, "tcp://scheduler:8786"]
    environment:
      PROMISE_TOKEN: ${PROMISE_TOKEN:?Set PROMISE_TOKEN to a long random secret}
      PROMISE_ALLOWED_HOSTS: api,${PROMISE_ALLOWED_HOSTS:-}
    ports: ["${API_ADDRESS:-127.0.0.1:8000}:8000"]
    volumes:
      - state:/var/lib/promise
      - ${DATA_FOLDER:-./data}:/data:ro
    stop_grace_period: 30s
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/promise/healthcheck.py, api, "8000"]

  # Whoever reaches the scheduler or a worker can run code on it: never publish their ports.
  scheduler:
    <<: *container
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786",
              --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/promise/healthcheck.py, scheduler, "8787"]

  # One core each.
  worker:
    <<: *container
    command: [promise, worker, "tcp://scheduler:8786", --workers, "1"]
    deploy:
      replicas: 2
    volumes:
      - state:/var/lib/promise:ro
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/promise/healthcheck.py, worker, "8786"]

volumes:
  state:
