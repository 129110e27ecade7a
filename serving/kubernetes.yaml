# kubectl create secret generic neurostep --from-literal=api-key="$(openssl rand -hex 24)"
# kubectl apply -f serving/kubernetes.yaml, then copy decoder files to the volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: neurostep-models }
spec:
  accessModes: [ReadWriteMany]
  resources: { requests: { storage: 5Gi } }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: neurostep }
spec:
  replicas: 2
  selector: { matchLabels: { app: neurostep } }
  template:
    metadata: { labels: { app: neurostep } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 70
      securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: service
          image: neurostep-serving:latest # the serving target of docker/Dockerfile
          imagePullPolicy: IfNotPresent
          env:
            - name: NEUROSTEP_API_KEY
              valueFrom: { secretKeyRef: { name: neurostep, key: api-key } }
            - { name: NEUROSTEP_CACHE, value: /tmp/cache }
          ports: [{ name: http, containerPort: 3000 }]
          startupProbe: { httpGet: { path: /livez, port: http }, periodSeconds: 2, failureThreshold: 90 }
          livenessProbe: { httpGet: { path: /livez, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5 }
          # Until the Service has stopped sending requests here.
          lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: models, mountPath: /models, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - { name: models, persistentVolumeClaim: { claimName: neurostep-models, readOnly: true } }
        - { name: scratch, emptyDir: { sizeLimit: 1Gi } }
---
apiVersion: v1
kind: Service
metadata: { name: neurostep }
spec:
  selector: { app: neurostep }
  ports: [{ name: http, port: 3000, targetPort: http }]
