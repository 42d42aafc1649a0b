"""Talking to running services, and waiting for them."""

import random
import socket
import time
from contextlib import suppress

import httpx


def wait_for(condition, what, seconds=120.0):
    """The first true value of `condition()`. A service that does not answer yet counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.05)
    raise TimeoutError(f"waited {seconds:g} s for {what}")


def free_port():
    """From below the ephemeral range, so that no outgoing connection takes it while its service is down."""
    for port in random.SystemRandom().sample(range(20_000, 30_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("found no free port")


class Api:
    """Keeps no connection, since the service behind it comes and goes."""

    def __init__(self, url, token=None):
        self.url, self.token = url.rstrip("/"), token

    def request(self, method, path, body=None):
        headers = {"authorization": f"Bearer {self.token}"} if self.token else {}
        with httpx.Client(trust_env=False, verify=False, timeout=30) as client:
            return client.request(method, self.url + path, json=body, headers=headers)

    def call(self, method, path, body=None):
        response = self.request(method, path, body)
        assert response.is_success, f"{method} {path}: {response.status_code} {response.text}"
        return response.json()

    def wait_until_up(self):
        wait_for(lambda: self.request("GET", "/healthz").is_success, f"{self.url} to be healthy")


class Coordinator(Api):
    def submit(self, **options):
        return self.call("POST", "/v1/runs", options)["id"]

    def run(self, run_id):
        return self.call("GET", f"/v1/runs/{run_id}")

    def finish(self, run_id):
        def finished():
            run = self.run(run_id)
            return run["status"] not in ("queued", "running") and run

        return wait_for(finished, f"run {run_id} to end")

    def solve(self, **options):
        return self.finish(self.submit(**options))

    def awaited_areas(self, run_id):
        return wait_for(lambda: self.run(run_id)["waiting_for"], "the run to notice an absent area")

    def wait_for_areas(self):
        def reachable():
            return all(area["reachable"] for area in self.call("GET", "/v1/areas")["areas"])

        wait_for(reachable, "every area to be reachable")
