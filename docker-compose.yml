# docker compose up                              one server on the CPU, at 127.0.0.1:8000
# docker compose --profile gpu up gpu            one server on all GPUs, at 127.0.0.1:8001
# docker compose --profile replicas up proxy     two servers behind nginx, at 127.0.0.1:8080
#
# PRIMETONE_PORT changes that port. Ports are published on loopback only, which is why keys may be
# waived. Before you publish on another address, set PRIMETONE_API_KEYS: keys that are set are
# always required.

# A setting with no value here takes the one in your shell or in .env, and else its default.
x-settings: &settings
  # These two are inside the container, where `ports` and nginx.conf expect the server.
  PRIMETONE_HOST: 0.0.0.0
  PRIMETONE_PORT: 8000
  PRIMETONE_BACKEND: ${PRIMETONE_BACKEND:-cpu}
  PRIMETONE_ALLOW_ANONYMOUS: ${PRIMETONE_ALLOW_ANONYMOUS:-true}
  PRIMETONE_THREADS:
  PRIMETONE_API_KEYS:
  PRIMETONE_ACCESS_LOG:
  PRIMETONE_SPOOL_DIR:
  PRIMETONE_MAX_HEADER_BYTES:
  PRIMETONE_MAX_BODY_BYTES:
  PRIMETONE_MAX_JSON_BYTES:
  PRIMETONE_MAX_JSON_DEPTH:
  PRIMETONE_MAX_SPOOL_BYTES:
  PRIMETONE_MAX_K:
  PRIMETONE_MAX_EXPRESSION:
  PRIMETONE_MAX_SAMPLES:
  PRIMETONE_MAX_TERMS:
  PRIMETONE_MAX_MEMORY:
  PRIMETONE_MAX_FRAMES:
  PRIMETONE_MAX_SIGNALS:
  PRIMETONE_MAX_QUEUE:
  PRIMETONE_MAX_BATCH:
  PRIMETONE_MAX_SECONDS:
  PRIMETONE_MAX_IDLE_SECONDS:
  PRIMETONE_MAX_HEADER_SECONDS:
  PRIMETONE_MAX_SOCKETS:
  PRIMETONE_MAX_VIEWERS:
  PRIMETONE_ISA:

x-server: &server
  build:
    context: .
    target: cpu
  environment: *settings
  restart: unless-stopped
  stop_grace_period: ${PRIMETONE_MAX_SECONDS:-300}s10s # the longest request, and ten seconds more
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  primetone:
    <<: *server
    ports: ["127.0.0.1:${PRIMETONE_PORT:-8000}:8000"]

  gpu:
    <<: *server
    build:
      context: .
      target: cuda
    environment:
      <<: *settings
      PRIMETONE_BACKEND: ${PRIMETONE_BACKEND:-auto}
    profiles: [gpu]
    ports: ["127.0.0.1:${PRIMETONE_PORT:-8001}:8000"]
    volumes: ["kernels:/var/cache/primetone"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  replica:
    <<: *server
    profiles: [replicas]
    deploy:
      replicas: 2

  proxy:
    image: nginxinc/nginx-unprivileged:1.28-alpine
    profiles: [replicas]
    ports: ["127.0.0.1:${PRIMETONE_PORT:-8080}:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped
    depends_on:
      replica:
        condition: service_healthy
        restart: true

volumes:
  kernels:
