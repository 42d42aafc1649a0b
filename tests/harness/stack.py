"""A compose project that a test starts, disturbs and removes."""

import functools
import json
import re
import secrets
from urllib.parse import unquote

from tests.harness.commands import environment_without, execute, succeeds
from tests.harness.processes import free_port
from tests.harness.rest import Api, Coordinator
from tests.harness.waiting import wait_for


def docker(*arguments):
    return execute("docker", *arguments).stdout.strip()


@functools.cache
def compose_command():
    commands = [("docker", "compose"), ("docker-compose",)]
    return next((command for command in commands if succeeds(*command, "version")), None)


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
        inherited = environment_without("TIELINE_", "COMPOSE_")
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
