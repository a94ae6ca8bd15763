# For Ray's cluster launcher, on AWS. See docs/clusters.md.
#   ray get-auth-token --generate > /dev/null && pip wheel --no-deps -w dist .
#   ray up cluster/ray-launcher.yaml
#   ray exec cluster/ray-launcher.yaml 'hvdist doctor --cluster auto'
cluster_name: hvdist
max_workers: 4

provider:
  type: aws
  region: us-west-2

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-gpu
  container_name: hvdist
  run_options:
    - --ulimit nofile=65536:65536
    - --env RAY_AUTH_MODE=token
    - --env RAY_AUTH_TOKEN_PATH=/home/ray/hvdist-token

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # the head only drives
    node_config:
      InstanceType: m6i.2xlarge
      BlockDeviceMappings: [{ DeviceName: /dev/sda1, Ebs: { VolumeSize: 140 } }]
  gpu:
    min_workers: 1 # waiting work brings up the others
    max_workers: 4
    resources: {}
    node_config:
      InstanceType: g5.8xlarge
      BlockDeviceMappings: [{ DeviceName: /dev/sda1, Ebs: { VolumeSize: 140 } }]

file_mounts:
  /home/ray/hvdist-token: ~/.ray/auth_token
  /home/ray/wheels: ./dist

setup_commands:
  - pip install "$(ls -t /home/ray/wheels/hvdist-*.whl | head -1)[cuda12]"
  # A rebuilt wheel has the same version number, and pip would keep the old one.
  - pip install --force-reinstall --no-deps "$(ls -t /home/ray/wheels/hvdist-*.whl | head -1)"

# On each node, since the code is made for its own processor. Name your own numbers of objectives.
worker_setup_commands:
  - hvdist compile --objectives 3,5,10

head_start_ray_commands:
  - ray stop # a second `ray up` finds Ray running
  - >-
    ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ray start --address="$RAY_HEAD_IP:6379" --disable-usage-stats
