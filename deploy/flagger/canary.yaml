# An example that uses metric-template.yaml. The application sends the arm "control" from the
# pods of checkout-primary, and "canary" from the others. It also sends its build, so that
# streamq's --build can tell one canary from the next.
apiVersion: flagger.app/v1beta1
kind: Canary
metadata:
  name: checkout
spec:
  targetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: checkout
  service:
    port: 8080
  analysis:
    # No less: the previous rollout's decision stays active for two minutes, in a report that may
    # be 90 seconds old.
    interval: 210s
    # Flagger cannot pause. Every check that does not pass counts, whether streamq is waiting or
    # Prometheus is away, and this many roll back. That allows two hours over all the steps.
    threshold: 35
    stepWeights: [20, 50]
    metrics:
      - name: streamq-verdict
        templateRef:
          name: streamq
        interval: 1m
        thresholdRange:
          min: 2 # With 1, a canary that is still waiting passes too.
        templateVariables:
          job: production/streamq
          experiment: checkout
          arm: canary
    webhooks:
      # Flagger rolls back at once if this request succeeds. The query succeeds only while the
      # decision is roll_back: otherwise its right side has two series, which is an error.
      # Give it the same job, experiment and arm as above. A + stands for a space.
      - name: streamq-roll-back
        type: rollback
        url: "http://prometheus.monitoring:9090/api/v1/query?query=\
          vector(0)*on()(vector(0)+or+label_replace(vector(0),'roll_back','no','','')+unless+on()(\
          streamq_decision{job='production/streamq',experiment='checkout',arm='canary',decision='roll_back'}==1\
          +and+ignoring(decision)streamq_decision_active==1\
          +and+on(job,instance)streamq_report_complete==1\
          +and+on(job,instance)time()-streamq_report_timestamp_seconds<90))"
