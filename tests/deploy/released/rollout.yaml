# An example that uses analysis-template.yaml. The application reads its arm from /etc/pod/arm
# and puts it in each event. It must read the file again now and then, since a canary's pods
# become the control when they are promoted.
apiVersion: argoproj.io/v1alpha1
kind: Rollout
metadata:
  name: checkout
spec:
  replicas: 10
  selector:
    matchLabels: {app: checkout}
  template:
    metadata:
      labels: {app: checkout}
    spec:
      containers:
        - name: checkout
          image: checkout:1.0.0
          volumeMounts:
            - {name: pod, mountPath: /etc/pod}
      volumes:
        - name: pod
          downwardAPI:
            items:
              - path: arm
                fieldRef: {fieldPath: "metadata.labels['arm']"}
  strategy:
    canary:
      stableMetadata:
        labels: {arm: control}
      canaryMetadata:
        labels: {arm: canary}
      steps:
        - setWeight: 20
        - analysis: &gate
            templates:
              - templateName: streamq
            args:
              - {name: experiment, value: checkout}
              - {name: metric, value: latency_ms}
        - setWeight: 50
        - analysis: *gate
