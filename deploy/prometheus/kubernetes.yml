# Scrapes the pods of deploy/kubernetes/. Add this job to a Prometheus that may list pods.
scrape_configs:
  - job_name: streamq
    scrape_interval: 15s
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - role: pod
            label: app.kubernetes.io/name=streamq
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_port_name]
        regex: http
        action: keep
      - source_labels: [__meta_kubernetes_pod_phase]
        regex: Failed|Succeeded
        action: drop
      # The rules and the gates take one job for one deployment, such as production/streamq.
      - source_labels:
          - __meta_kubernetes_namespace
          - __meta_kubernetes_pod_label_app_kubernetes_io_instance
        separator: /
        target_label: job
      - source_labels: [job] # A pod that has no instance label.
        regex: (.+)/
        replacement: $1/streamq
        target_label: job
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
