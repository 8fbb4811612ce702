# Gates a canary on streamq's decision, for Flagger. See canary.yaml and docs/how-to/gates.md.
# The query always returns one number:
#
#    2  promote
#    1  wait, although there are enough data to compare the arms
#    0  no evidence: too little data, no recent traffic, or no fresh and complete report
#   -1  roll back
#
# Its last five conditions keep only an arm that has traffic, its newest run, complete reports,
# fresh reports, and a job that lies in one namespace.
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
        -1 * (streamq_decision{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}", decision="roll_back"} == 1)
        or 2 * (streamq_decision{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}", decision="promote"} == 1)
        or 1 * (streamq_decision{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}", decision="wait"} == 1)
          * on (job, instance) group_left () max by (job, instance) (
            streamq_verdict{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}", segment="", verdict=~"undecided|safe|improvement"}
          )
      )
      and ignoring (decision) streamq_decision_active{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}"} == 1
      and ignoring (decision) streamq_decision_started_timestamp_seconds{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}"}
        == scalar(max(streamq_decision_started_timestamp_seconds{job="{{ variables.job }}", experiment="{{ variables.experiment }}", arm="{{ variables.arm }}"}))
      and on (job, instance) streamq_report_complete == 1
      and on (job, instance) time() - streamq_report_timestamp_seconds < 90
      and on () count(count by (namespace) (streamq_report_complete{job="{{ variables.job }}"})) == 1
    )
    or vector(0)
