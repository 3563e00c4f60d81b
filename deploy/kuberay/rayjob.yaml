apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rs-inventory
spec:
  # It runs on the head. The same command again, on any cluster, resumes the run from the bucket.
  entrypoint: >-
    orchestrator run examples/inventory/inventory.py examples/inventory/policies.csv
    --minimize --delta 0.5 --seed 1
    --address auto --workers 16 --out s3://my-bucket/inventory
  backoffLimit: 3 # each retry gets a new cluster
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0" # that of the image; authOptions needs it
    authOptions:
      mode: token # KubeRay draws the token, and keeps it in a Secret
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head only coordinates
      template:
        spec:
          containers:
            - name: ray-head
              image: &image registry.example.com/rs-orchestrator:1.1.0
              resources:
                requests: &head {cpu: "2", memory: 8Gi}
                limits: *head
              envFrom:
                - secretRef:
                    name: rs-bucket # only the head needs the bucket's keys
    workerGroupSpecs:
      - groupName: simulation
        replicas: 1
        minReplicas: 1
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: *image
                resources:
                  requests: &worker {cpu: "4", memory: 8Gi}
                  limits: *worker
