# docker compose up                              one server on the CPU, at 127.0.0.1:8000
# docker compose --profile gpu up gpu            one server on all GPUs, at 127.0.0.1:8001
# docker compose --profile replicas up proxy     two servers behind nginx, at 127.0.0.1:8080
#
# Ports are published on loopback only, which is why keys may be waived. Before you publish on
# another address, set PRIMETONE_API_KEYS: keys that are set are always required.

x-server: &server
  build:
    context: .
    target: cpu
  environment:
    PRIMETONE_API_KEYS: ${PRIMETONE_API_KEYS:-}
    PRIMETONE_ALLOW_ANONYMOUS: ${PRIMETONE_ALLOW_ANONYMOUS:-true}
  restart: unless-stopped
  stop_grace_period: 310s # a little over PRIMETONE_MAX_SECONDS
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  primetone:
    <<: *server
    ports: ["127.0.0.1:8000:8000"]

  gpu:
    <<: *server
    build:
      context: .
      target: cuda
    profiles: [gpu]
    ports: ["127.0.0.1:8001:8000"]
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
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped
    depends_on:
      replica:
        condition: service_healthy
        restart: true

volumes:
  kernels:
