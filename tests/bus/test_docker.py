"""The Docker files, without an engine: they are validated, and their commands are run as local processes."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import redis
from ruamel.yaml import YAML

from benchmarks.servers import free_ports, wait_until
from service.children import Child, Family
from service.server_programs import program_for

ROOT = Path(__file__).parents[2]
DOCKERFILE, COMPOSE = ROOT / "Dockerfile", ROOT / "docker-compose.yml"
SECRETS = {"REDIS_PASSWORD": "password1", "BORESIGHT_READ_KEY": "r" * 16, "BORESIGHT_WRITE_KEY": "w" * 16}


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE.read_text(), re.MULTILINE)[-1]


def load(changes):
    text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: SECRETS[found[1]], COMPOSE.read_text())
    return YAML(typ="safe").load(re.sub("|".join(map(re.escape, changes)), lambda found: changes[found[0]], text))


def test_the_files_are_valid():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", str(COMPOSE)]
    subprocess.run(check, check=True, capture_output=True)
    compose = YAML(typ="safe").load(COMPOSE)
    for service in compose["services"].values():
        assert set(service.get("depends_on", ())) <= {n for n, s in compose["services"].items() if "healthcheck" in s}
        assert {volume.split(":")[0] for volume in service.get("volumes", ())} <= set(compose["volumes"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert not {"ports", "container_name"} & set(compose["services"]["worker"])
    assert instruction("USER") not in ("0", "root")
    assert all((ROOT / name).exists() for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))


def test_the_images_own_command_asks_for_keys(tmp_path):
    command = json.loads(instruction("ENTRYPOINT")) + json.loads(instruction("CMD"))
    done = subprocess.run(command, env=environment(), cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "BORESIGHT_READ_KEY" in done.stderr


def environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}


def test_the_composed_commands_work_the_satellites_frames(tmp_path):
    redis_port, port = free_ports(2)
    # What the containers' own network and file system would give.
    local = {"redis:6379": f"127.0.0.1:{redis_port}", "0.0.0.0": "127.0.0.1", "8765": str(port)}
    services = load(local | {"/data": str(tmp_path), "/tmp/alive": str(tmp_path / "alive")})["services"]
    family, entry = Family(), json.loads(instruction("ENTRYPOINT"))

    def start(name, number=0):
        service = services[name]
        family.start(Child(f"{name}-{number}", entry + service["command"], environment() | service["environment"]))

    def healthy(name):
        kind, *words = services[name]["healthcheck"]["test"]
        assert all(child.status is None for child in family.children.values())
        return not subprocess.run(words, shell=kind == "CMD-SHELL", env=environment(), capture_output=True).returncode

    def status():
        key = {"Authorization": f"Bearer {SECRETS['BORESIGHT_READ_KEY']}"}
        return httpx.get(f"http://127.0.0.1:{port}/v1/status", headers=key, timeout=30, trust_env=False).json()

    try:
        place = ["--bind", "127.0.0.1", "--port", str(redis_port), "--dir", str(tmp_path)]
        family.start(Child("redis", [program_for().path, *services["redis"]["command"][1:], *place]))
        password = services["redis"]["environment"]["REDISCLI_AUTH"]
        assert redis.Redis("127.0.0.1", redis_port, password=password).ping()
        assert not healthy("worker") and not healthy("gateway")
        start("gateway")
        for number in range(services["worker"]["deploy"]["replicas"]):
            start("worker", number)
        start("satellites")
        wait_until(lambda: healthy("worker") and healthy("gateway"), 180)
        wait_until(lambda: (now := status())["counts"]["frames"] >= 6 and now["workers"] == 2, 180)
        assert status()["counts"]["rejected"] == 0
    finally:
        family.stop(list(family.children), 0)
        family.close()
