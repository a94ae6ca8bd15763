"""The files in cluster/, as far as they can be checked without the systems that they are for."""

import importlib.util
import json
import os
import re
import resource
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import yaml
from packaging.requirements import Requirement
from running import environment
from samples import ROOT

from hvdist.cli.parsing import build_parser


def load(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


def test_the_launcher_file_fits_rays_schema_and_has_a_token():
    config = load("ray-launcher.yaml")
    schema = Path(importlib.util.find_spec("ray").origin).parent / "autoscaler" / "ray-schema.json"
    jsonschema.validate(config, json.loads(schema.read_text()))
    variables = dict(
        o.split()[1].split("=") for o in config["docker"]["run_options"] if "--env" in o
    )
    assert variables["RAY_AUTH_MODE"] == "token"
    assert variables["RAY_AUTH_TOKEN_PATH"] in config["file_mounts"]


def test_every_kuberay_container_has_the_token_and_our_ray():
    spec = load("kuberay.yaml")["spec"]
    for group in [spec["headGroupSpec"], *spec["workerGroupSpecs"]]:
        (container,) = group["template"]["spec"]["containers"]
        variables = {variable["name"]: variable for variable in container["env"]}
        assert variables["RAY_AUTH_MODE"]["value"] == "token"
        assert "secretKeyRef" in variables["RAY_AUTH_TOKEN"]["valueFrom"]
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (ray,) = (need for need in map(Requirement, needs) if need.name == "ray")
    assert spec["rayVersion"] in ray.specifier
    assert spec["rayVersion"] in load("ray-launcher.yaml")["docker"]["image"]


def test_the_slurm_script_against_stand_ins_for_slurm(tmp_path):
    log = tmp_path / "log"
    log.touch()
    stand_ins = {
        "scontrol": "printf 'a\\nb\\nc\\n'",
        # A step begins with few files, and node b has more cores than the others.
        "srun": """export SLURM_CPUS_ON_NODE=8; ulimit -Sn 256
            while [[ $1 == --* ]]; do [[ $1 == --nodelist=b ]] && SLURM_CPUS_ON_NODE=96; shift; done
            exec "$@" """,
        "ray": f'echo "$RAY_AUTH_MODE ${{#RAY_AUTH_TOKEN}} $(ulimit -Sn) $*" >> {log}'
        "; exec sleep 60",
        "python": f"sleep 0.1; wc -l < {log}",
        "hvdist": 'printf "%s|" "$@"',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_NODELIST": "x", "SLURM_JOB_ID": 7, "OBJECTIVES": "4,9"}
    command = ["bash", ROOT / "cluster" / "slurm.sbatch", "grid", "my grid.toml"]
    changes = environment(PATH=f"{tmp_path}:{os.environ['PATH']}", **job)
    done = subprocess.run(command, env=changes, text=True, capture_output=True, check=True)
    assert done.stdout == "grid|my grid.toml|--cluster|a:20007|"
    assert done.stderr == "compile|--objectives|4,9|"
    head, *workers = lines = log.read_text().splitlines()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    assert all(line.startswith(f"token 64 {most_files} start ") for line in lines)
    assert "--head --port=20007" in head
    assert all("--address=a:20007" in line for line in workers)
    assert sorted(re.search(r"--num-cpus=(\d+)", line)[1] for line in lines) == ["8", "8", "96"]


def test_heads_only_drive_and_workers_compile_first():
    config, spec = load("ray-launcher.yaml"), load("kuberay.yaml")["spec"]
    assert config["available_node_types"][config["head_node_type"]]["resources"] == {"CPU": 0}
    assert spec["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    pod = spec["workerGroupSpecs"][0]["template"]["spec"]
    (first,), (worker,) = pod["initContainers"], pod["containers"]
    for words in (config["worker_setup_commands"][0].split(), first["command"]):
        assert build_parser().parse_args(words[1:]).command == "compile"
    cache = {"name": "HVDIST_CACHE_DIR", "value": worker["volumeMounts"][0]["mountPath"]}
    assert all(cache in each["env"] for each in (first, worker))
    assert first["volumeMounts"] == worker["volumeMounts"]


def test_a_second_ray_up_restarts_ray_and_replaces_the_wheel():
    config = load("ray-launcher.yaml")
    for commands in (config["head_start_ray_commands"], config["worker_start_ray_commands"]):
        assert [command.split()[1] for command in commands] == ["stop", "start"]
    assert "--force-reinstall" in config["setup_commands"][-1]


def test_results_outlive_kuberays_head_pod():
    pod = load("kuberay.yaml")["spec"]["headGroupSpec"]["template"]["spec"]
    ((volume,), (mount,)) = pod["volumes"], pod["containers"][0]["volumeMounts"]
    claim = load("kuberay-volume.yaml")["metadata"]["name"]
    assert (volume["name"], volume["persistentVolumeClaim"]["claimName"]) == (mount["name"], claim)
