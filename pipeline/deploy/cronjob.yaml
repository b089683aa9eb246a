# A nightly plan in one pod, on Kubernetes 1.31 or later. Set the image and the claim, which holds
# the inventory and the plans, then: kubectl apply -f cronjob.yaml
apiVersion: batch/v1
kind: CronJob
metadata:
  name: mmup-plan
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 21600
      backoffLimit: 2
      podFailurePolicy:
        rules:
          - action: FailJob # Bad input is as bad on a second try.
            onExitCodes: {operator: In, values: [2]}
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, fsGroup: 10001}
          containers:
            - name: plan
              image: mmup:0.1.0 # The Dockerfile's target `job`.
              args:
                - plan
                - /srv/mmup/inventory
                - --budget=500
                - --output=/srv/mmup/plans
                - --keep-runs=30
                - --strict # Nobody reads a warning at night.
                - --max-shrink=10% # A partial export is bad input.
                - --verify
                - --workers=2 # The default would be every core of the node.
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
              volumeMounts:
                - {name: data, mountPath: /srv/mmup}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: data, persistentVolumeClaim: {claimName: mmup}}
            - {name: tmp, emptyDir: {}}
