# Alerts for streamq, for Prometheus 2.42 or later. docs/alerts.md is their runbook.
#
# One `job` is one deployment, and its name contains "streamq". Every replica exports the whole
# report, so each alert keeps `job` and drops `instance`. The rules form one group because later
# ones read the results of earlier ones.
#
# The counters of events are restored from checkpoints, so they can step back a little. rate()
# would take that for a reset and count the whole total again; delta() and deriv() do not.
groups:
  - name: streamq
    rules:
      - record: streamq:stale
        expr: time() - streamq_report_timestamp_seconds > 120

      # Replicas whose verdicts must not be used.
      - record: streamq:untrusted
        expr: group by (job, instance) (streamq:stale or streamq_report_complete == 0)

      - record: streamq:trusted
        expr: group by (job) (streamq_report_complete unless on (job, instance) streamq:untrusted)

      # streamq decides when the next four alerts begin and end, but a stale replica would never
      # end them. keep_firing_for only bridges a failed scrape or a quick restart.
      - alert: StreamqArmRegression
        expr: group by (job, experiment, metric, arm) (streamq_alert{alert="arm_regression"} == 1 unless on (job, instance) streamq:stale)
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.experiment }}: {{ $labels.arm }} is worse than its control in {{ $labels.metric }}."
          description: >-
            {{ range printf `sort_desc(topk(3, max by (segment, window, percentile) (
              abs(streamq_lift{job=%q, experiment=%q, metric=%q, arm=%q})
              and ignoring (verdict) streamq_verdict{verdict="regression"} == 1
              unless on (job, instance) streamq:untrusted
            )))` $labels.job $labels.experiment $labels.metric $labels.arm | query -}}
            P{{ .Labels.percentile }} is {{ .Value | humanizePercentage }} worse in the window
            {{ .Labels.window }}{{ with .Labels.segment }} for {{ . }}{{ end }}.
            {{ end }}Stop sending users to the arm.
          runbook: docs/alerts.md#streamqarmregression

      - alert: StreamqBaselineRegression
        expr: group by (job, experiment, metric) (streamq_alert{alert="baseline_regression"} == 1 unless on (job, instance) streamq:stale)
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.experiment }}: {{ $labels.metric }} is worse than is normal for it."
          description: >-
            {{ range printf `sort_desc(max by (kind, field, value) (
              streamq_incident_cause{job=%q, experiment=%q, metric=%q}
            ))` $labels.job $labels.experiment $labels.metric | query -}}
            {{ if eq .Labels.kind "everywhere" }}Every {{ .Labels.field }} is worse.
            {{- else }}{{ .Labels.field }}={{ .Labels.value }}
            {{ if eq .Labels.kind "worse" }}is worse{{ else if eq .Labels.kind "new_build" }}is new{{ else }}gets more traffic{{ end }}.{{ end }}
            {{ end }}The live page has the incident's size and start.
          runbook: docs/alerts.md#streamqbaselineregression

      # Only for its labels, which name the objective. It outlasts the five minutes for which
      # streamq holds an alert after the breach.
      - record: streamq:recent_breaches
        expr: |
          group by (job, experiment, metric, arm, segment, percentile, goal, threshold) (
            max_over_time(streamq_objective_status{status="breached"}[10m]) == 1
          )

      - alert: StreamqObjectiveBreached
        expr: streamq:recent_breaches and on (job, experiment, metric, arm) (streamq_alert{alert="objective_breached"} == 1 unless on (job, instance) streamq:stale)
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.experiment }}: P{{ $labels.percentile }} of {{ $labels.metric }} in
            {{ $labels.arm }}{{ with $labels.segment }} for {{ . }}{{ end }} is not
            {{ $labels.goal }} {{ $labels.threshold }}.
          runbook: docs/alerts.md#streamqobjectivebreached

      - alert: StreamqSampleRatioMismatch
        expr: group by (job, experiment) (streamq_alert{alert="sample_ratio_mismatch"} == 1 unless on (job, instance) streamq:stale)
        keep_firing_for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.experiment }}: users are not split as intended, so its verdicts are invalid."
          runbook: docs/alerts.md#streamqsampleratiomismatch

      # Service discovery removes a target that is gone, so a job is remembered for an hour.
      - alert: StreamqDown
        expr: |
          (
            group by (job) (present_over_time(up{job=~".*streamq.*"}[1h]))
            unless on (job) up{job=~".*streamq.*"} == 1
          )
          or absent_over_time(up{job=~".*streamq.*"}[1h])
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: 'No replica of {{ or $labels.job "streamq" }} can be scraped.'
          runbook: docs/alerts.md#streamqdown

      - alert: StreamqNotReady
        expr: max by (job) (streamq_ready) == 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} has been starting for 15 minutes."
          runbook: docs/alerts.md#streamqnotready

      - alert: StreamqReportStale
        expr: |
          min by (job) (streamq:stale)
          unless on (job) (streamq_report_timestamp_seconds unless on (job, instance) streamq:stale)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The newest report of {{ $labels.job }} is {{ $value | humanizeDuration }} old."
          runbook: docs/alerts.md#streamqreportstale

      - alert: StreamqShardsMissing
        expr: min by (job) (streamq_shards_missing unless on (job, instance) streamq:stale) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} lacks {{ $value }} of its shards, so it gives no verdicts."
          runbook: docs/alerts.md#streamqshardsmissing

      # On course to be current within six hours. A backlog of under 30 seconds' work is not what
      # makes a report late, and its trend is noise.
      - record: streamq:catching_up
        expr: |
          group by (job) (
            predict_linear(streamq_lag_seconds[5m], 6 * 3600) < 0
            or (
              predict_linear(streamq_lag_offsets[5m], 6 * 3600) < 0
              unless streamq_lag_offsets < 30 * deriv(streamq_events_total[5m])
            )
          )

      - alert: StreamqLagging
        expr: |
          max by (job) (streamq_report_complete unless on (job, instance) streamq:stale) == 0
          unless on (job) streamq:catching_up
          unless on (job) ALERTS{alertname="StreamqShardsMissing"}
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} is behind its input and is not catching up, so it gives no verdicts."
          runbook: docs/alerts.md#streamqlagging

      # For what the alerts above each see too briefly, such as a crash during every catch-up.
      - alert: StreamqNeverCaughtUp
        expr: |
          group by (job) (up{job=~".*streamq.*"})
          unless on (job) streamq:trusted
          unless on (job) ALERTS{
            alertname=~"Streamq(Down|NotReady|ReportStale|ShardsMissing|Lagging)",
            alertstate="firing"
          }
        for: 6h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} has not had a complete report for six hours."
          runbook: docs/alerts.md#streamqnevercaughtup

      - alert: StreamqReplicaUnhealthy
        expr: |
          count by (job) (
            up{job=~".*streamq.*"} == 0
            or on (job, instance) streamq_ready == 0
            or on (job, instance) streamq:untrusted
          )
          and on (job) streamq:trusted
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} is working, but {{ $value }} of its replicas cannot give a report."
          runbook: docs/alerts.md#streamqreplicaunhealthy

      - record: streamq:accepted:delta5m
        expr: |
          max by (job) (
            clamp_min(delta(streamq_events_total[5m]), 0)
            unless on (job, instance) streamq:untrusted
          )

      - record: streamq:rejected:delta5m
        expr: |
          max by (job, reason) (
            delta(streamq_rejected_events_total{reason!="tombstone"}[5m]) > 0
            unless on (job, instance) streamq:untrusted
          )

      - alert: StreamqRejectingEvents
        expr: |
          sum by (job) (streamq:rejected:delta5m)
          / (sum by (job) (streamq:rejected:delta5m) + streamq:accepted:delta5m)
          > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.job }} rejects {{ $value | humanizePercentage }} of its events
            {{- range printf "topk(1, streamq:rejected:delta5m{job=%q})" $labels.job | query -}}
            , most often as {{ .Labels.reason }}{{ end }}.
          runbook: docs/alerts.md#streamqrejectingevents

      - alert: StreamqNoEvents
        expr: streamq:accepted:delta5m == 0 unless on (job) streamq:rejected:delta5m
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} has had no events for over half an hour."
          runbook: docs/alerts.md#streamqnoevents

      # A gap is mostly found at start-up after a long stop, when there is no earlier sample.
      - alert: StreamqEventsLost
        expr: |
          max by (job) (streamq_notes_total{note="offset_gaps"}) > 0
          unless max by (job) (streamq_notes_total{note="offset_gaps"})
            <= max by (job) (max_over_time(streamq_notes_total{note="offset_gaps"}[1d] offset 1h))
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} found a gap in its input, and any events in it are missing."
          runbook: docs/alerts.md#streamqeventslost

      - alert: StreamqCheckpointsFailing
        expr: sum by (job) (increase(streamq_checkpoint_failures_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} cannot write its checkpoints."
          runbook: docs/alerts.md#streamqcheckpointsfailing
