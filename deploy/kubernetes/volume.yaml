# The data, which every worker reads and the job writes its summary and checkpoint to.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: daskboot-data
spec:
  # Pods on several nodes mount it at once, so it needs a storage class such as NFS or CephFS.
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
