# The servers that tenantflow needs, for development: docker compose -f temporal-dev.yml up -d
# Only Postgres has a password, so every port is published on the loopback address alone.
# docs/local-stack.md has the settings that go with this file.
name: tenantflow

services:
  temporal:
    image: temporalio/temporal:1.9.1
    # The image's own user may not write to a new volume.
    user: root
    command:
      - server
      - start-dev
      - --ip=0.0.0.0
      - --db-filename=/data/temporal.db
      - --ui-disable-news-fetch
    environment:
      TEMPORAL_VERSION_CHECK_DISABLED: 'true'
    ports:
      - 127.0.0.1:7233:7233
      # The Web UI.
      - 127.0.0.1:8233:8233
    volumes:
      - temporal:/data
    healthcheck:
      test: [CMD, temporal, operator, cluster, health]
      interval: 2s
      retries: 30

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: tenantflow
      POSTGRES_PASSWORD: tenantflow
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tenantflow]
      interval: 2s
      retries: 30

  mongodb:
    image: mongo:7.0
    command: [mongod, --replSet=dev, --bind_ip_all]
    ports:
      - 127.0.0.1:27017:27017
    volumes:
      - mongodb:/data/db
    healthcheck:
      # The first check makes the replica set, which snapshot reads need.
      test:
        - CMD
        - mongosh
        - --quiet
        - --eval
        - |
          if (!db.hello().setName) rs.initiate({ _id: 'dev', members: [{ _id: 0, host: '127.0.0.1:27017' }] });
          quit(db.hello().isWritablePrimary ? 0 : 1);
      interval: 2s
      retries: 30

volumes:
  temporal:
  postgres:
  mongodb:
