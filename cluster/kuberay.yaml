# For KubeRay. The image needs hvdist[cuda12] on top of rayproject/ray:2.61.0-py311-gpu.
#   kubectl create secret generic hvdist-token --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply -f cluster/kuberay-volume.yaml -f cluster/kuberay.yaml
# Then, in the head pod: hvdist grid CONFIG.toml --cluster auto --out /results/NAME
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: hvdist
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # the head only drives
      disable-usage-stats: "true"
    template:
      spec:
        securityContext: { fsGroup: 100 } # the group of the image's user, so that it may write
        volumes:
          - { name: results, persistentVolumeClaim: { claimName: hvdist-results } }
        containers:
          - name: ray-head
            image: &image your-registry.example/hvdist:0.1.0
            env: &authentication
              - &mode { name: RAY_AUTH_MODE, value: token }
              - &token
                name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: { name: hvdist-token, key: token }
            volumeMounts: [{ name: results, mountPath: /results }]
            resources:
              limits: { cpu: "4", memory: 16Gi }
  enableInTreeAutoscaling: true
  autoscalerOptions: { env: *authentication }
  workerGroupSpecs:
    - groupName: gpu
      replicas: 1
      minReplicas: 1
      maxReplicas: 4
      rayStartParams: {}
      template:
        spec:
          volumes: [{ name: kernels, emptyDir: {} }]
          # On each node, since the code is made for its own processor.
          initContainers:
            - name: compile
              image: *image
              command: [hvdist, compile, --objectives, "3,5,10"] # name your own numbers
              env: [&cache { name: HVDIST_CACHE_DIR, value: /kernels }]
              volumeMounts: &kernels [{ name: kernels, mountPath: /kernels }]
              resources:
                limits: { cpu: "16", memory: 48Gi }
          containers:
            - name: ray-worker
              image: *image
              env: [*mode, *token, *cache]
              volumeMounts: *kernels
              resources:
                limits: { cpu: "16", memory: 48Gi, nvidia.com/gpu: "1" }
