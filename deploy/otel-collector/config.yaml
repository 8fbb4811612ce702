# An OpenTelemetry Collector that sends every span to Kafka, for `streamq run --format otlp`.
# docs/how-to/opentelemetry.md says where to put a sampler.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
      http:
        endpoint: 0.0.0.0:4318

processors:
  # Kafka refuses a message over 1 MB by default, and a span takes up to about 1 kB.
  batch:
    send_batch_size: 512
    send_batch_max_size: 512

exporters:
  kafka:
    brokers: ["kafka:19092"]
    traces:
      topic: otlp_spans
      encoding: otlp_proto
    producer:
      compression: lz4

service:
  pipelines:
    traces:
      receivers: [otlp]
      processors: [batch]
      exporters: [kafka]
