# promtool test rules rules.test.yml
#
# A value stands for a minute. Labels that play no part in a case are left out.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: one regression is one alert over the replicas, and names the largest lifts
    interval: 1m
    input_series:
      - series: streamq_alert{job="streamq", instance="a", alert="arm_regression", experiment="shop", metric="ms", arm="canary"}
        values: _ _ 1x5 stale
      - series: streamq_alert{job="streamq", instance="b", pod="b", alert="arm_regression", experiment="shop", metric="ms", arm="canary"}
        values: 0 0 1x5 0x10
      - series: streamq_verdict{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="95", verdict="regression"}
        values: 0 0 1x5 0x10
      - series: streamq_verdict{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="95", verdict="regression", region="eu", segment="region=eu"}
        values: 0 0 1x5 0x10
      - series: streamq_lift{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="95"}
        values: 0.25x20
      - series: streamq_lift{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="95", region="eu", segment="region=eu"}
        values: 0.5x20
      - series: streamq_lift{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="50"}
        values: 0.01x20
    alert_rule_test:
      - {alertname: StreamqArmRegression, eval_time: 1m}
      - alertname: StreamqArmRegression
        eval_time: 2m
        exp_alerts:
          - exp_labels: &canary {job: streamq, experiment: shop, metric: ms, arm: canary, severity: critical}
            exp_annotations:
              summary: "shop: canary is worse than its control in ms."
              description: >-
                P95 is 50% worse in the window 5m for region=eu. P95 is 25% worse in the window 5m.
                Stop sending users to the arm.
              runbook: docs/alerts.md#streamqarmregression
      - {alertname: StreamqBaselineRegression, eval_time: 6m}
      - {alertname: StreamqSampleRatioMismatch, eval_time: 6m}
      - {alertname: StreamqArmRegression, eval_time: 10m}

  - name: deployments are kept apart, and an alert outlasts two failed scrapes
    interval: 1m
    input_series:
      - series: streamq_alert{job="streamq", alert="arm_regression", experiment="shop", metric="ms", arm="canary"}
        values: 1 1 stale _ 1x5
      - series: streamq_alert{job="staging/streamq", alert="arm_regression", experiment="shop", metric="ms", arm="canary"}
        values: 1x10
    alert_rule_test:
      - alertname: StreamqArmRegression
        eval_time: 3m
        exp_alerts:
          - exp_labels: *canary
            exp_annotations: &no_lift
              summary: "shop: canary is worse than its control in ms."
              description: Stop sending users to the arm.
              runbook: docs/alerts.md#streamqarmregression
          - exp_labels: {job: staging/streamq, experiment: shop, metric: ms, arm: canary, severity: critical}
            exp_annotations: *no_lift

  - name: a breach names its objective, and lasts as long as streamq holds it
    interval: 1m
    input_series:
      - series: streamq_alert{job="streamq", instance="a", alert="objective_breached", experiment="shop", metric="ms", arm="canary"}
        values: _x2 1x13 stale
      - series: streamq_objective_status{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="95", goal="under", threshold="300", status="breached"}
        values: 1x9 0x20
      - series: streamq_objective_status{job="streamq", instance="b", experiment="shop", metric="ms", arm="canary", window="1h", percentile="95", goal="under", threshold="300", status="breached"}
        values: 1x9 0x20
      - series: streamq_objective_status{job="streamq", instance="a", experiment="shop", metric="ms", arm="canary", window="5m", percentile="50", goal="under", threshold="300", status="breached"}
        values: 0x30
      - series: streamq_objective_status{job="streamq", instance="a", experiment="shop", metric="ms", arm="retired", window="all", percentile="95", goal="under", threshold="300", status="breached"}
        values: 1x30
    alert_rule_test:
      - {alertname: StreamqObjectiveBreached, eval_time: 1m}
      - alertname: StreamqObjectiveBreached
        eval_time: 2m
        exp_alerts: &breach
          - exp_labels: {job: streamq, experiment: shop, metric: ms, arm: canary, percentile: "95", goal: under, threshold: "300", severity: critical}
            exp_annotations:
              summary: "shop: P95 of ms in canary is not under 300."
              runbook: docs/alerts.md#streamqobjectivebreached
      - {alertname: StreamqObjectiveBreached, eval_time: 17m, exp_alerts: *breach}
      - {alertname: StreamqObjectiveBreached, eval_time: 18m}

  - name: a slowdown of every arm is one baseline alert
    interval: 1m
    input_series:
      - series: streamq_alert{job="streamq", instance="a", alert="baseline_regression", experiment="shop", metric="ms", arm="control"}
        values: 0x4 1x10
      - series: streamq_alert{job="streamq", instance="b", alert="baseline_regression", experiment="shop", metric="ms", arm="canary"}
        values: 0x4 1x10
      - series: streamq_incident_cause{job="streamq", instance="b", experiment="shop", metric="ms", arm="canary", kind="worse", field="pod", value="web-2"}
        values: _x5 1x9
    alert_rule_test:
      - {alertname: StreamqBaselineRegression, eval_time: 4m}
      - {alertname: StreamqArmRegression, eval_time: 5m}
      - alertname: StreamqBaselineRegression
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamq, experiment: shop, metric: ms, severity: critical}
            exp_annotations:
              summary: "shop: ms is worse than is normal for it."
              description: pod=web-2 is worse. The live page has the incident's size and start.
              runbook: docs/alerts.md#streamqbaselineregression

  - name: a mismatch alerts once for its experiment
    interval: 1m
    input_series:
      - series: streamq_alert{job="streamq", instance="a", alert="sample_ratio_mismatch", experiment="shop", metric="ms"}
        values: 0x4 1x9 0x10
      - series: streamq_alert{job="streamq", instance="b", alert="sample_ratio_mismatch", experiment="shop", metric="bytes"}
        values: 0x4 1x9 0x10
    alert_rule_test:
      - {alertname: StreamqSampleRatioMismatch, eval_time: 4m}
      - alertname: StreamqSampleRatioMismatch
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamq, experiment: shop, severity: warning}
            exp_annotations:
              summary: "shop: users are not split as intended, so its verdicts are invalid."
              runbook: docs/alerts.md#streamqsampleratiomismatch
      - {alertname: StreamqSampleRatioMismatch, eval_time: 17m}

  - name: nothing at all is raised during a long first catch-up
    interval: 1m
    input_series:
      - {series: 'up{job="streamq", instance="a"}', values: 1x120}
      - {series: 'streamq_ready{job="streamq", instance="a"}', values: 0x3 1x116}
      - {series: 'streamq_report_timestamp_seconds{job="streamq", instance="a"}', values: 0+60x120}
      - {series: 'streamq_report_complete{job="streamq", instance="a"}', values: 0x120}
      - {series: 'streamq_lag_offsets{job="streamq", instance="a"}', values: 130000000-1000000x120}
      - {series: 'streamq_events_total{job="streamq", instance="a"}', values: 0+1000000x120}
      - {series: 'streamq_rejected_events_total{job="streamq", instance="a", reason="malformed"}', values: 0+500000x120}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[2h])', eval_time: 2h}

  - name: lag alerts unless it is on course to clear
    interval: 1m
    input_series:
      # It has never caught up, and the backlog shrinks too slowly to matter.
      - {series: 'streamq_report_complete{job="streamq", instance="a"}', values: 0x20}
      - {series: 'streamq_report_complete{job="streamq", instance="b"}', values: 0x20}
      - {series: 'streamq_lag_offsets{job="streamq", instance="a"}', values: 90000000-1000x20}
      # Kafka is out of reach, so no backlog is seen.
      - {series: 'streamq_report_complete{job="cut-off"}', values: 0x20}
      - {series: 'streamq_lag_offsets{job="cut-off"}', values: 0x20}
      - {series: 'streamq_lag_seconds{job="cut-off"}', values: 70+60x20}
      - {series: 'streamq_report_complete{job="cut-off", instance="frozen"}', values: 1x20}
      - {series: 'streamq_report_timestamp_seconds{job="cut-off", instance="frozen"}', values: 0x20}
      # The input is shuffled in time, but the shards fall behind.
      - {series: 'streamq_report_complete{job="slow-shards"}', values: 0x20}
      - {series: 'streamq_lag_offsets{job="slow-shards"}', values: 900-40x20}
      - {series: 'streamq_events_total{job="slow-shards"}', values: 0+60000x20}
      - {series: 'streamq_lag_seconds{job="slow-shards"}', values: 70+10x20}
      - {series: 'streamq_report_complete{job="recovering"}', values: 0x20}
      - {series: 'streamq_lag_seconds{job="recovering"}', values: 3000-60x20}
      - {series: 'streamq_report_complete{job="one-behind", instance="a"}', values: 0x20}
      - {series: 'streamq_report_complete{job="one-behind", instance="b"}', values: 1x20}
    alert_rule_test:
      - {alertname: StreamqLagging, eval_time: 9m}
      - alertname: StreamqLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations:
              summary: streamq is behind its input and is not catching up, so it gives no verdicts.
              runbook: docs/alerts.md#streamqlagging
          - exp_labels: {job: cut-off, severity: critical}
            exp_annotations:
              summary: cut-off is behind its input and is not catching up, so it gives no verdicts.
              runbook: docs/alerts.md#streamqlagging
          - exp_labels: {job: slow-shards, severity: critical}
            exp_annotations:
              summary: slow-shards is behind its input and is not catching up, so it gives no verdicts.
              runbook: docs/alerts.md#streamqlagging

  - name: a monitor that always seems about to catch up alerts in the end
    interval: 1m
    input_series:
      - {series: 'up{job="streamq"}', values: 1x380}
      - {series: 'streamq_report_complete{job="streamq"}', values: 0x380}
      - {series: 'streamq_lag_offsets{job="streamq"}', values: 1000-9x99 1000-9x99 1000-9x99 1000-9x99}
      - {series: 'up{job="streamq-sound"}', values: 1x380}
      - {series: 'streamq_report_complete{job="streamq-sound"}', values: 1x380}
      - {series: 'up{job="streamq-down"}', values: 0x380}
    alert_rule_test:
      - {alertname: StreamqNeverCaughtUp, eval_time: 5h}
      - alertname: StreamqNeverCaughtUp
        eval_time: 6h5m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations:
              summary: streamq has not had a complete report for six hours.
              runbook: docs/alerts.md#streamqnevercaughtup

  - name: a missing shard is one alert, and a hand-over none
    interval: 1m
    input_series:
      - {series: 'streamq_shards_missing{job="streamq", instance="a"}', values: 8 8 0x7 2x15}
      - {series: 'streamq_shards_missing{job="streamq", instance="b"}', values: 8 8 0x7 2x15}
      - {series: 'streamq_report_complete{job="streamq", instance="a"}', values: 0 0 1x7 0x15}
      # A frozen replica still says that all is well.
      - {series: 'streamq_shards_missing{job="streamq", instance="c"}', values: 0x25}
      - {series: 'streamq_report_timestamp_seconds{job="streamq", instance="c"}', values: 0x25}
    alert_rule_test:
      - {alertname: StreamqShardsMissing, eval_time: 12m}
      - alertname: StreamqShardsMissing
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations:
              summary: streamq lacks 2 of its shards, so it gives no verdicts.
              runbook: docs/alerts.md#streamqshardsmissing
      - {alertname: StreamqLagging, eval_time: 22m}

  - name: one frozen replica is a warning and its alerts are ignored, and all of them a page
    interval: 1m
    input_series:
      - {series: 'streamq_report_timestamp_seconds{job="streamq", instance="a"}', values: 0x40}
      - {series: 'streamq_report_timestamp_seconds{job="streamq", instance="b"}', values: 0+60x25 1500x15}
      - {series: 'streamq_report_complete{job="streamq", instance="a"}', values: 1x40}
      - {series: 'streamq_report_complete{job="streamq", instance="b"}', values: 1x40}
      - {series: 'streamq_alert{job="streamq", instance="a", alert="arm_regression"}', values: 1x40}
      - {series: 'streamq_alert{job="streamq", instance="a", alert="baseline_regression"}', values: 1x40}
      - {series: 'streamq_alert{job="streamq", instance="a", alert="objective_breached"}', values: 1x40}
      - {series: 'streamq_alert{job="streamq", instance="a", alert="sample_ratio_mismatch"}', values: 1x40}
      - {series: 'streamq_objective_status{job="streamq", instance="a", status="breached"}', values: 1x40}
      - {series: 'up{job="streamq", instance="c"}', values: 0x40}
    alert_rule_test:
      - {alertname: StreamqReplicaUnhealthy, eval_time: 10m}
      - {alertname: StreamqReportStale, eval_time: 20m}
      - {alertname: StreamqArmRegression, eval_time: 20m}
      - {alertname: StreamqBaselineRegression, eval_time: 20m}
      - {alertname: StreamqObjectiveBreached, eval_time: 20m}
      - {alertname: StreamqSampleRatioMismatch, eval_time: 20m}
      - alertname: StreamqReplicaUnhealthy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: streamq, severity: warning}
            exp_annotations:
              summary: streamq is working, but 2 of its replicas cannot give a report.
              runbook: docs/alerts.md#streamqreplicaunhealthy
      - alertname: StreamqReportStale
        eval_time: 31m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations:
              summary: The newest report of streamq is 6m 0s old.
              runbook: docs/alerts.md#streamqreportstale
      - {alertname: StreamqReplicaUnhealthy, eval_time: 31m}

  - name: down means every replica, whether unreachable or no longer listed
    interval: 1m
    input_series:
      - {series: 'up{job="streamq", instance="a"}', values: 0x20}
      - {series: 'up{job="streamq", instance="b"}', values: 1 0 0 1x6 0x10}
      - {series: 'up{job="streamq-eu", instance="a"}', values: 1x9 stale}
      - {series: 'up{job="streamq-us", instance="a"}', values: 1x20}
      - {series: 'up{job="node", instance="a"}', values: 0x20}
    alert_rule_test:
      - {alertname: StreamqDown, eval_time: 2m}
      - {alertname: StreamqDown, eval_time: 9m}
      - alertname: StreamqDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations: &down
              summary: No replica of streamq can be scraped.
              runbook: docs/alerts.md#streamqdown
          - exp_labels: {job: streamq-eu, severity: critical}
            exp_annotations:
              summary: No replica of streamq-eu can be scraped.
              runbook: docs/alerts.md#streamqdown

  - name: having no streamq job is also down
    interval: 1m
    input_series:
      - {series: 'up{job="node"}', values: 1x10}
    alert_rule_test:
      - alertname: StreamqDown
        eval_time: 5m
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: *down}]

  - name: a restore may take a while, but not for ever
    interval: 1m
    input_series:
      - {series: 'streamq_ready{job="streamq", instance="a"}', values: 0x20}
      - {series: 'streamq_ready{job="streamq-eu", instance="a"}', values: 0x20}
      - {series: 'streamq_ready{job="streamq-eu", instance="b"}', values: 1x20}
    alert_rule_test:
      - {alertname: StreamqNotReady, eval_time: 10m}
      - alertname: StreamqNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: streamq, severity: critical}
            exp_annotations:
              summary: streamq has been starting for 15 minutes.
              runbook: docs/alerts.md#streamqnotready

  - name: rejects alert above one in a hundred, leaving out tombstones
    interval: 1m
    input_series:
      - {series: 'streamq_events_total{job="streamq", instance="a"}', values: 9000+900x20}
      - {series: 'streamq_events_total{job="streamq", instance="b"}', values: 9000+900x20}
      - {series: 'streamq_rejected_events_total{job="streamq", instance="a", reason="missing_user"}', values: 1000+75x20}
      - {series: 'streamq_rejected_events_total{job="streamq", instance="b", reason="missing_user"}', values: 1000+75x20}
      - {series: 'streamq_rejected_events_total{job="streamq", instance="a", reason="malformed"}', values: 1000+25x20}
      - {series: 'streamq_events_total{job="few"}', values: 9000+900x20}
      - {series: 'streamq_rejected_events_total{job="few", reason="malformed"}', values: 90000+5x20}
      - {series: 'streamq_rejected_events_total{job="few", reason="tombstone"}', values: 0+500x20}
      - {series: 'streamq_rejected_events_total{job="few", instance="behind", reason="malformed"}', values: 0+4000x20}
      - {series: 'streamq_report_complete{job="few", instance="behind"}', values: 0x20}
    alert_rule_test:
      - {alertname: StreamqRejectingEvents, eval_time: 5m}
      - alertname: StreamqRejectingEvents
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamq, severity: warning}
            exp_annotations:
              summary: streamq rejects 10% of its events, most often as missing_user.
              runbook: docs/alerts.md#streamqrejectingevents

  - name: silence alerts, unless everything is rejected or the monitor is cut off
    interval: 1m
    input_series:
      - {series: 'streamq_events_total{job="streamq"}', values: 0+100x10 1000x40}
      - {series: 'streamq_events_total{job="trickle"}', values: 0+1x50}
      - {series: 'streamq_events_total{job="cut-off"}', values: 1000x50}
      - {series: 'streamq_report_complete{job="cut-off"}', values: 0x50}
      - {series: 'streamq_events_total{job="rejecting"}', values: 0x50}
      - {series: 'streamq_rejected_events_total{job="rejecting", reason="malformed"}', values: 0+9x50}
    alert_rule_test:
      - {alertname: StreamqNoEvents, eval_time: 35m}
      - alertname: StreamqNoEvents
        eval_time: 48m
        exp_alerts:
          - exp_labels: {job: streamq, severity: warning}
            exp_annotations:
              summary: streamq has had no events for over half an hour.
              runbook: docs/alerts.md#streamqnoevents

  - name: a gap alerts for an hour, even in the first sample, and not again from a new replica
    interval: 1m
    input_series:
      - {series: 'streamq_notes_total{job="streamq", instance="a", note="offset_gaps"}', values: 1x70 stale}
      - {series: 'streamq_notes_total{job="streamq", instance="b", note="offset_gaps"}', values: _x72 1x8 2x10}
      - {series: 'streamq_notes_total{job="sound", instance="a", note="offset_gaps"}', values: 0x90}
    alert_rule_test:
      - alertname: StreamqEventsLost
        eval_time: 1m
        exp_alerts: &lost
          - exp_labels: {job: streamq, severity: warning}
            exp_annotations:
              summary: streamq found a gap in its input, and any events in it are missing.
              runbook: docs/alerts.md#streamqeventslost
      - {alertname: StreamqEventsLost, eval_time: 65m}
      - {alertname: StreamqEventsLost, eval_time: 75m}
      - {alertname: StreamqEventsLost, eval_time: 85m, exp_alerts: *lost}

  - name: checkpoints alert when they keep failing
    interval: 1m
    input_series:
      - {series: 'streamq_checkpoint_failures_total{job="streamq", instance="a"}', values: 0 1x18 1+2x20}
      - {series: 'streamq_checkpoint_failures_total{job="streamq", instance="b"}', values: 0x19 0+2x20}
    alert_rule_test:
      - {alertname: StreamqCheckpointsFailing, eval_time: 12m}
      - alertname: StreamqCheckpointsFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: streamq, severity: warning}
            exp_annotations:
              summary: streamq cannot write its checkpoints.
              runbook: docs/alerts.md#streamqcheckpointsfailing
