# make secrets && docker compose up
# One machine, with a simulated market. See docs/operations.md.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-probe: &probe
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 2m

x-crowdix: &crowdix
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  cap_drop: [ALL]

services:
  kafka:
    <<: *service
    image: apache/kafka:4.4.0
    environment:
      CLUSTER_ID: Y3Jvd2RpeC1sb2NhbC0wMQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # A client goes on to the address that it is told, so containers and the host each need a listener.
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *probe
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  redis:
    <<: *service
    image: redis:8.2.10-bookworm
    # The password goes in on standard input, since any user can read a command line. The image's entry point is
    # called again because it gives up root only for redis-server, not for a shell.
    command:
      - sh
      - -c
      - |
        exec docker-entrypoint.sh redis-server - --appendonly yes <<END
        requirepass $$(cat /run/secrets/redis_password)
        END
    secrets: [redis_password]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *probe
      test: [CMD-SHELL, "REDISCLI_AUTH=$$(cat /run/secrets/redis_password) redis-cli ping | grep -q PONG"]

  crowdix:
    <<: [*service, *crowdix]
    command: [run]
    environment:
      CROWDIX_CONFIG: /etc/crowdix.toml
      CROWDIX_KAFKA: kafka:19092
      CROWDIX_REDIS: redis://redis:6379
      CROWDIX_REDIS_PASSWORD_FILE: /run/secrets/redis_password
      CROWDIX_REDIS_PLAINTEXT_PASSWORD: "true"  # Compose's network does not leave this machine.
      CROWDIX_HOST: 0.0.0.0
      CROWDIX_HTTP_TOKEN_FILE: /run/secrets/http_token
      CROWDIX_HTTP_USERS: /etc/crowdix-users/users.toml
    secrets: [http_token, redis_password]
    ports: ["127.0.0.1:8460:8460"]
    # A folder, since the mount of a single file would keep a withdrawn token after an editor has replaced the file.
    volumes: ["./deploy/crowdix.toml:/etc/crowdix.toml:ro", "./deploy/users:/etc/crowdix-users:ro"]
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_started}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8460/readyz')"]

  # It serves nothing to probe. If it stops, PricesStale pages.
  feed:
    <<: [*service, *crowdix]
    restart: "no"
    command: [feed]
    environment:
      CROWDIX_CONFIG: /etc/crowdix.toml
      CROWDIX_KAFKA: kafka:19092
    volumes: ["./deploy/crowdix.toml:/etc/crowdix.toml:ro"]
    depends_on:
      crowdix: {condition: service_healthy}

  # It does not wait for Crowdix: a worker that never starts must page too.
  prometheus:
    <<: *service
    image: prom/prometheus:v2.42.0
    secrets: [http_token]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.25.0
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/ready"]

  pager:
    <<: *service
    image: python:3.11.13-slim-bookworm
    init: true
    user: nobody
    command: [python, /opt/pager.py, 0.0.0.0, "8461"]
    volumes: ["./deploy/pager.py:/opt/pager.py:ro"]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8461/')"]

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/market.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      # A snapshot would publish members' figures on a public site.
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
    secrets: [grafana_password]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

secrets:
  http_token: {file: .secrets/http_token}
  grafana_password: {file: .secrets/grafana_password}
  redis_password: {file: .secrets/redis_password}

volumes:
  kafka: {}
  redis: {}
  prometheus: {}
  alertmanager: {}
  grafana: {}
