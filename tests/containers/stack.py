"""A compose project that a test starts, disturbs and removes."""

import functools
import json
import os
import re
import secrets
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from tests.faults.rest import Api, Coordinator, free_port, wait_for

CHECKOUT = Path(__file__).parents[2]


def execute(*command, check=True, timeout=900, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert not (check and done.returncode), f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


def docker(*arguments):
    return execute("docker", *arguments).stdout.strip()


def tieline(*arguments):
    return execute(sys.executable, "-m", "tieline", *map(str, arguments)).stdout


def succeeds(*command):
    try:
        return execute(*command, check=False, timeout=180).returncode == 0
    except (FileNotFoundError, subprocess.TimeoutExpired):
        return False


@functools.cache
def compose_command():
    commands = [("docker", "compose"), ("docker-compose",)]
    return next((command for command in commands if succeeds(*command, "version")), None)


def assert_optimum(run, optimum):
    assert run["status"] == "optimal", run
    assert run["objective"] == pytest.approx(optimum, rel=1e-5)


class Stack:
    """Builds an image of its own from the directory's source, which Docker's layer cache makes quick."""

    def __init__(self, directory, base_image, **settings):
        self.directory = directory
        self.name = f"tieline-test-{secrets.token_hex(4)}"
        self.port = free_port()
        self.files = ["compose.yaml"]
        self.settings = {
            "TIELINE_BASE_IMAGE": base_image,
            "TIELINE_IMAGE": self.name,
            "TIELINE_PORT": str(self.port),
            **settings,
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.compose("kill", check=False)
        self.compose("down", "--volumes", "--remove-orphans")
        execute("docker", "image", "rm", self.name, check=False)

    def compose(self, *arguments, check=True):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("TIELINE_", "COMPOSE_"))}
        environment = inherited | self.settings | {"COMPOSE_HTTP_TIMEOUT": "300"}
        files = [part for file in self.files for part in ("--file", str(file))]
        command = (*compose_command(), "--project-name", self.name, *files, *arguments)
        return execute(*command, check=check, cwd=self.directory, env=environment).stdout

    def up(self):
        self.compose("up", "--detach")

    def container(self, service):
        labels = (f"project={self.name}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        (found,) = docker("ps", "--all", "--quiet", *filters).split()
        return found

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def address(self, service, network):
        return self.inspect(service)["NetworkSettings"]["Networks"][f"{self.name}_{network}"]["IPAddress"]

    def logs(self, service):
        done = execute("docker", "logs", self.container(service))
        return done.stdout + done.stderr

    def inside(self, service, *command):
        return docker("exec", self.container(service), *command)

    def logged_api(self, service, kind=Api):
        """What the last link in the service's log opens."""
        link = r"(http://[\w.:]+)/#token=([^\s\"\\]+)"
        url, token = wait_for(lambda: re.findall(link, self.logs(service)), f"{service} to log its link")[-1]
        api = kind(url, unquote(token))
        api.wait_until_up()
        return api

    def coordinator(self):
        return self.logged_api("coordinator", Coordinator)
