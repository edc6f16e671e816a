# Set the three secrets, in the environment or in a file named .env, then: docker compose up --build
# docs/operations.md says more.

x-redis-url: &redis-url redis://:${REDIS_PASSWORD:?set it to letters and digits}@redis:6379

x-boresight: &boresight
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local

services:
  redis:
    image: valkey/valkey:9-alpine
    command:
      - valkey-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --requirepass
      - ${REDIS_PASSWORD:?set it to letters and digits}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it to letters and digits}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 2s
      start_period: 2m
    restart: unless-stopped
    logging: *logging

  gateway:
    <<: *boresight
    command: [gateway]
    environment:
      BORESIGHT_REDIS: *redis-url
      BORESIGHT_HOST: 0.0.0.0
      BORESIGHT_PORT: "8765"
      BORESIGHT_READ_KEY: ${BORESIGHT_READ_KEY:?set it to 12 or more characters}
      BORESIGHT_WRITE_KEY: ${BORESIGHT_WRITE_KEY:?set it to 12 or more other characters}
    ports: ["127.0.0.1:8765:8765"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8765/healthz', timeout=4)"]
      interval: 5s
      start_period: 30s

  worker:
    <<: *boresight
    command: [worker]
    deploy:
      replicas: 2
    environment:
      BORESIGHT_REDIS: *redis-url
      BORESIGHT_DATA: /data
      BORESIGHT_HEALTH_FILE: /tmp/alive
    volumes: ["archive:/data"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD-SHELL, find /tmp/alive -mmin -1 | grep -q .]
      interval: 5s
      start_period: 30s
    stop_grace_period: 30s

  satellites:
    <<: *boresight
    command: [simulate, demo, --speed, "1", --set, start=now]
    environment:
      BORESIGHT_TO: *redis-url
    depends_on:
      worker: {condition: service_healthy}
    # A second run would put the same objects on other orbits.
    restart: "no"

volumes:
  redis:
  archive:
