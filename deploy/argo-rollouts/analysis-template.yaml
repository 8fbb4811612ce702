# Gates a canary on streamq's decision, for Argo Rollouts 1.8 or later. See docs/how-to/gates.md.
# The query always returns one number:
#
#    2  promote
#    1  wait, although there are enough data to compare the arms
#    0  no evidence: too little data, no recent traffic, or no fresh and complete report
#   -1  roll back
#
# Its last five conditions keep only an arm that has traffic, its newest run, complete reports,
# fresh reports, and a job that lies in one namespace.
#
# -1 aborts the rollout, and 2 ends the step. With neither in two hours, the analysis is
# inconclusive and the rollout pauses for a person.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: streamq
spec:
  args:
    - name: experiment
    - {name: arm, value: canary}
    - {name: job, value: streamq}
    - {name: prometheus, value: "http://prometheus.monitoring:9090"}
    # The previous rollout's decision stays active for two minutes, in a report that may be 90
    # seconds old. With an arm for each build, or with `since`, this can be 0s.
    - {name: delay, value: 210s}
    # When this rollout began, in epoch seconds. A run from before that minute is ignored.
    - {name: since, value: "0"}
    # With "1", a canary that is still waiting passes too.
    - {name: pass, value: "2"}
    # Accepted and unused: the decision covers every metric and percentile, over the whole run.
    - {name: metric, value: ""}
    - {name: percentile, value: ""}
    - {name: window, value: ""}
  metrics:
    - name: streamq-verdict
      initialDelay: "{{args.delay}}"
      interval: 1m
      count: 120
      successCondition: result[0] >= {{args.pass}}
      consecutiveSuccessLimit: 1
      failureCondition: result[0] < 0
      failureLimit: 0
      inconclusiveLimit: 119
      # Argo retries a failed query every ten seconds, and by default aborts at the fifth failure.
      # This lets Prometheus be away for half an hour.
      consecutiveErrorLimit: 180
      provider:
        prometheus:
          address: "{{args.prometheus}}"
          query: |
            min(
              (
                -1 * (streamq_decision{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}", decision="roll_back"} == 1)
                or 2 * (streamq_decision{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}", decision="promote"} == 1)
                or 1 * (streamq_decision{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}", decision="wait"} == 1)
                  * on (job, instance) group_left () max by (job, instance) (
                    streamq_verdict{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}", segment="", verdict=~"undecided|safe|improvement"}
                  )
              )
              and ignoring (decision) streamq_decision_active{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}"} == 1
              and ignoring (decision) streamq_decision_started_timestamp_seconds{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}"}
                == scalar(max(streamq_decision_started_timestamp_seconds{job="{{args.job}}", experiment="{{args.experiment}}", arm="{{args.arm}}"}) > {{args.since}} - 60)
              and on (job, instance) streamq_report_complete == 1
              and on (job, instance) time() - streamq_report_timestamp_seconds < 90
              and on () count(count by (namespace) (streamq_report_complete{job="{{args.job}}"})) == 1
            )
            or vector(0)
