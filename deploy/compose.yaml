# Kafka, streamq, Prometheus, Alertmanager and Grafana on one machine, fed with made-up traffic:
#
#   docker compose -f deploy/compose.yaml up --build
#
# Spans that are sent to the Collector, on port 4317 or 4318, show at http://127.0.0.1:9465/.
# Nothing here asks for a password, so every port is published on loopback only.
name: streamq

x-streamq: &streamq
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    topic:
      condition: service_completed_successfully

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  topic: &topic
    image: apache/kafka:4.1.0
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic events --partitions 4
      --config retention.bytes=268435456 --config segment.bytes=67108864
    depends_on:
      kafka:
        condition: service_healthy

  spans-topic:
    <<: *topic
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic otlp_spans --partitions 4
      --config retention.bytes=268435456 --config segment.bytes=67108864

  collector:
    image: otel/opentelemetry-collector-contrib:0.165.0
    restart: unless-stopped
    ports: ["127.0.0.1:4317:4317", "127.0.0.1:4318:4318"]
    volumes: ["./otel-collector/config.yaml:/etc/otelcol-contrib/config.yaml:ro"]
    depends_on: &after-spans-topic
      spans-topic:
        condition: service_completed_successfully

  spans:
    <<: *streamq
    restart: unless-stopped
    command: [run, --brokers, "kafka:19092", --topic, otlp_spans, --format, otlp, --group, spans]
    stop_grace_period: 1m
    ports: ["127.0.0.1:9465:9464"]
    volumes: ["spans:/var/lib/streamq"]
    depends_on: *after-spans-topic

  streamq:
    <<: *streamq
    restart: unless-stopped
    command: [run, --config, /etc/streamq/streamq.toml]
    stop_grace_period: 1m
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./compose/streamq.toml:/etc/streamq/streamq.toml:ro
      - streamq:/var/lib/streamq

  # To send your own events instead, start with --scale traffic=0.
  traffic:
    <<: *streamq
    init: true
    entrypoint: [python, /traffic.py]
    command: [--brokers, "kafka:19092", --topic, events, --healthy-for, "120"]
    healthcheck:
      disable: true
    volumes: ["./compose/traffic.py:/traffic.py:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/latency.json
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kafka:
  streamq:
  spans:
  prometheus:
  alertmanager:
