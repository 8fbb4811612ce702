# An example that uses analysis-template.yaml. The application reads its arm from /etc/pod/arm
# and puts it in each event. It must read the file again now and then, since a canary's pods
# become the control when they are promoted. It also sends its build, from /etc/pod/build, so that
# streamq's --build can tell one canary from the next.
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
              - path: build
                fieldRef: {fieldPath: "metadata.labels['rollouts-pod-template-hash']"}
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
              - {name: job, value: production/streamq}
              - {name: experiment, value: checkout}
        - setWeight: 50
        - analysis: *gate
