# An OpenTelemetry Collector that sends every span to Kafka, for `streamq run --format otlp`.
# docs/how-to/opentelemetry.md says where to put a sampler.
receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
      http:
        endpoint: 0.0.0.0:4318

exporters:
  kafka:
    brokers: ["kafka:19092"]
    traces:
      topic: otlp_spans
      encoding: otlp_proto
    producer:
      compression: lz4
    # The exporter drops a message over 1 MB. So batch by bytes and not by spans, which grow when
    # they carry stack traces. This size leaves room for otlp_json too.
    sending_queue:
      batch:
        sizer: bytes
        min_size: 200000
        max_size: 300000

service:
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [kafka]
