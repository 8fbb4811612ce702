# An example that uses metric-template.yaml. The application sends the arm "control" from the
# pods of checkout-primary, and "canary" from the others.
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
    # The window plus two minutes, so that it holds nothing of the previous rollout.
    interval: 7m
    # Flagger cannot pause: any check that does not pass counts, and this many roll back.
    threshold: 2
    stepWeights: [20, 50]
    metrics:
      - name: streamq-verdict
        templateRef:
          name: streamq
        interval: 1m
        thresholdRange:
          min: 2 # With 1, an undecided canary passes too.
        templateVariables:
          job: streamq
          experiment: checkout
          metric: latency_ms
          arm: canary
          percentile: "95"
          window: 5m
