"""What can be said of deploy/ without a container engine."""

import re
import shlex
from pathlib import Path

import typer.main
import yaml

from flows.cli import app

DEPLOY = Path(__file__).parents[1] / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
MANIFESTS = [each for file in sorted(DEPLOY.glob("kubernetes/*.yaml")) for each in yaml.safe_load_all(file.read_text())]


def test_nothing_is_public_and_no_secret_is_written_down():
    assert [port for service in SERVICES.values() for port in service.get("ports", ())] == ["127.0.0.1:4200:4200"]
    secrets = [
        v for s in SERVICES.values() for k, v in s["environment"].items() if re.search("PASSWORD|AUTH|CONNECTION", k)
    ]
    assert len(secrets) == 4
    assert all("${" in value for value in secrets)
    assert MANIFESTS[1]["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert re.findall(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.M) == ["10001"]


def test_the_schedules_options_exist():
    known = {flag for option in typer.main.get_command(app).commands["schedule"].params for flag in option.opts}
    unit = re.search(r"ExecStart=(.*)", (DEPLOY / "riskengine.service").read_text())[1]
    pod = MANIFESTS[2]["spec"]["template"]["spec"]["containers"][0]["args"]
    for words in (shlex.split(SERVICES["schedule"]["command"]), shlex.split(unit), pod):
        assert words[1] == "schedule"
        assert {word for word in words if word.startswith("--")} <= known
