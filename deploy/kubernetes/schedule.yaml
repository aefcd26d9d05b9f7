# The schedule, against a Prefect server of yours and a store on S3. It needs a claim riskengine-project that holds the
# project's files, and a secret with PREFECT_API_URL, PREFECT_API_AUTH_STRING, STORE (s3://...) and the AWS variables:
#   kubectl create secret generic riskengine --from-env-file FILE
apiVersion: apps/v1
kind: Deployment
metadata: { name: riskengine-schedule }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: riskengine-schedule }
  template:
    metadata:
      labels: { app: riskengine-schedule }
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      automountServiceAccountToken: false
      volumes:
        - { name: tls, secret: { secretName: riskengine-tls } }
        - { name: project, persistentVolumeClaim: { claimName: riskengine-project } }
      containers:
        - name: schedule
          image: riskengine
          args: [riskengine, schedule, --config, /project/riskengine.toml, --store, $(STORE), --scheduler, "tls://riskengine-scheduler:8786"]
          securityContext: { allowPrivilegeEscalation: false }
          envFrom: [{ configMapRef: { name: riskengine-dask } }, { secretRef: { name: riskengine } }]
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: project, mountPath: /project, readOnly: true }
