# One run on a cluster of its own, which the operator deletes when the run ends.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: daskboot-job
spec:
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          securityContext: &not-root
            runAsNonRoot: true
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: &image daskboot:0.3.0.dev0 # the name that you pushed deploy/Dockerfile under
              # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=2
                - --memory-limit=4GiB
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              resources: # keep these equal to --nthreads and --memory-limit
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              securityContext: &confined
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: data, mountPath: /data, readOnly: true}
                - {name: scratch, mountPath: /tmp}
          volumes: &volumes
            - name: data
              persistentVolumeClaim: {claimName: daskboot-data}
            - name: scratch
              emptyDir: {}
      scheduler:
        spec:
          securityContext: *not-root
          containers:
            - name: scheduler
              image: *image
              args:
                - dask
                - scheduler
                - --host=0.0.0.0
                - --port=8786
                - --dashboard-address=0.0.0.0:8787
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 2
                timeoutSeconds: 60
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 4Gi}
              securityContext: *confined
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
          volumes:
            - name: scratch
              emptyDir: {}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: daskboot-job # the same as metadata.name
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  job:
    spec:
      restartPolicy: Never
      securityContext: *not-root
      containers:
        - name: job
          image: *image
          args:
            - daskboot
            - run
            - /data/prices
            - --column=price
            - --by=geography
            - --by=segment
            - --seed=1
            - --output=/data/summary.csv
            - --checkpoint=/data/summary.checkpoint # applied again, the job goes on from it
            - --cluster=$(DASK_SCHEDULER_ADDRESS)
            - --timeout=10m # this pod may start before the others
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext: *confined
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
      volumes: *volumes
