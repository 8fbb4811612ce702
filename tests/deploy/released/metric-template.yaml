# Gates a canary on streamq's verdict, for Flagger. See canary.yaml and docs/how-to/gates.md.
# The query always returns one number:
#
#    2  the percentile is safe or improved
#    1  it is undecided
#    0  no evidence: no traffic, too little data, an invalid split, or no fresh and complete report
#   -1  a regression, at any percentile and in any segment
apiVersion: flagger.app/v1beta1
kind: MetricTemplate
metadata:
  name: streamq
spec:
  provider:
    type: prometheus
    address: http://prometheus.monitoring:9090
  query: |
    min(
      (
        -1 * (streamq_verdict{job="{{ variables.job }}", experiment="{{ variables.experiment }}", metric="{{ variables.metric }}",
          arm="{{ variables.arm }}", window="{{ variables.window }}", verdict="regression"} == 1)
        or 2 * (streamq_verdict{job="{{ variables.job }}", experiment="{{ variables.experiment }}", metric="{{ variables.metric }}",
          arm="{{ variables.arm }}", window="{{ variables.window }}", segment="", percentile="{{ variables.percentile }}",
          verdict=~"safe|improvement"} == 1)
        or 1 * (streamq_verdict{job="{{ variables.job }}", experiment="{{ variables.experiment }}", metric="{{ variables.metric }}",
          arm="{{ variables.arm }}", window="{{ variables.window }}", segment="", percentile="{{ variables.percentile }}",
          verdict="undecided"} == 1)
      )
      and on (job, instance) streamq_report_complete == 1
      and on (job, instance) time() - streamq_report_timestamp_seconds < 60
      and on (job, instance) delta(streamq_window_events{job="{{ variables.job }}", experiment="{{ variables.experiment }}",
        metric="{{ variables.metric }}", arm="{{ variables.arm }}", window="all", segment=""}[2m]) > 0
    )
    or vector(0)
