# Gates a canary on streamq's verdict, for Argo Rollouts 1.8 or later. See docs/how-to/gates.md.
# The query always returns one number:
#
#    2  the percentile is safe or improved
#    1  it is undecided
#    0  no evidence: no traffic, too little data, an invalid split, or no fresh and complete report
#   -1  a regression, at any percentile and in any segment
#
# A regression aborts the rollout, and a pass ends the step. With neither after 20 looks, the
# analysis is inconclusive and the rollout pauses for a person.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata:
  name: streamq
spec:
  args:
    - name: experiment
    - name: metric
    - {name: arm, value: canary}
    - {name: percentile, value: "95"}
    - {name: window, value: 5m}
    # The window plus two minutes, so that it holds nothing of the previous rollout.
    - {name: delay, value: 7m}
    # With "1", an undecided canary passes too.
    - {name: pass, value: "2"}
    - {name: job, value: streamq}
    - {name: prometheus, value: "http://prometheus.monitoring:9090"}
  metrics:
    - name: streamq-verdict
      initialDelay: "{{args.delay}}"
      interval: 1m
      count: 20
      successCondition: result[0] >= {{args.pass}}
      consecutiveSuccessLimit: 1
      failureCondition: result[0] < 0
      failureLimit: 0
      inconclusiveLimit: 19
      provider:
        prometheus:
          address: "{{args.prometheus}}"
          query: |
            min(
              (
                -1 * (streamq_verdict{job="{{args.job}}", experiment="{{args.experiment}}", metric="{{args.metric}}",
                  arm="{{args.arm}}", window="{{args.window}}", verdict="regression"} == 1)
                or 2 * (streamq_verdict{job="{{args.job}}", experiment="{{args.experiment}}", metric="{{args.metric}}",
                  arm="{{args.arm}}", window="{{args.window}}", segment="", percentile="{{args.percentile}}",
                  verdict=~"safe|improvement"} == 1)
                or 1 * (streamq_verdict{job="{{args.job}}", experiment="{{args.experiment}}", metric="{{args.metric}}",
                  arm="{{args.arm}}", window="{{args.window}}", segment="", percentile="{{args.percentile}}",
                  verdict="undecided"} == 1)
              )
              and on (job, instance) streamq_report_complete == 1
              and on (job, instance) time() - streamq_report_timestamp_seconds < 60
              and on (job, instance) delta(streamq_window_events{job="{{args.job}}", experiment="{{args.experiment}}",
                metric="{{args.metric}}", arm="{{args.arm}}", window="all", segment=""}[2m]) > 0
            )
            or vector(0)
