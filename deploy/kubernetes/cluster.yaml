# A Dask cluster for the Dask operator. Push the image, and put its name in place of "riskengine" below. First:
#   kubectl create secret generic riskengine-tls --from-file deploy/secrets/tls
apiVersion: v1
kind: ConfigMap
metadata: { name: riskengine-dask }
data:
  DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH: "0"
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "true"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata: { name: riskengine }
spec:
  scheduler:
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      automountServiceAccountToken: false
      volumes:
        - { name: tls, secret: { secretName: riskengine-tls } }
      containers:
        - name: scheduler
          image: riskengine
          args: [dask, scheduler, --protocol, tls, --no-dashboard]
          securityContext: { allowPrivilegeEscalation: false }
          envFrom: [{ configMapRef: { name: riskengine-dask } }]
          volumeMounts: [{ name: tls, mountPath: /tls, readOnly: true }]
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe: { tcpSocket: { port: tcp-comm } }
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: riskengine, dask.org/component: scheduler }
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 4
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      automountServiceAccountToken: false
      volumes:
        - { name: tls, secret: { secretName: riskengine-tls } }
      containers:
        - name: worker
          image: riskengine
          args: [dask, worker, "tls://riskengine-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          securityContext: { allowPrivilegeEscalation: false }
          envFrom: [{ configMapRef: { name: riskengine-dask } }]
          volumeMounts: [{ name: tls, mountPath: /tls, readOnly: true }]
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
