# Where the head pod of kuberay.yaml keeps results. It outlives the pod and the cluster.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hvdist-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 20Gi }
