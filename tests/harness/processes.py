"""Services as real processes on loopback, each of which can be killed, paused or cut off."""

import itertools
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import psutil

from tests.harness.commands import environment_without


def _ports():
    """Below the ephemeral range, so that no outgoing connection takes one while its service is down.

    Each worker has its own, and takes them in turn: a port is handed out well before it is bound.
    """
    first = 20_000 + PORTS_OF_A_WORKER * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw4")[2:]) % 5)
    return itertools.cycle(random.SystemRandom().sample(range(first, first + PORTS_OF_A_WORKER), 1000))


PORTS_OF_A_WORKER = 2000
PORTS = _ports()


def free_port():
    for port in itertools.islice(PORTS, 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("found no free port")


@contextmanager
def started(*arguments, stderr=subprocess.STDOUT, **variables):
    """Python with these arguments, killed when the block ends."""
    command = [sys.executable, *map(str, arguments)]
    output = {"stdout": subprocess.PIPE, "stderr": stderr, "text": True}
    with subprocess.Popen(command, env=os.environ | variables, **output) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    raise AssertionError("".join(lines))


class Service:
    def __init__(self, command, kit, **settings):
        self.port = free_port()
        self.token = (kit / "token").read_text().strip()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = kit.with_suffix(".log")
        self._command = [sys.executable, *map(str, command), f"--kit={kit}", f"--port={self.port}"]
        self._environment = environment_without("TIELINE_") | settings
        self.start()

    def start(self):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "bufsize": 0}
        self.process = psutil.Popen(self._command, env=self._environment, **output)
        # Through a pipe, so that a limit on the size of its files spares its log.
        self._logging = threading.Thread(target=self._keep_log, args=[self.process.stdout], daemon=True)
        self._logging.start()

    def _keep_log(self, pipe):
        with pipe, self.log.open("ab", buffering=0) as log:
            shutil.copyfileobj(pipe, log)

    def limit_files(self, size=None):
        """The kernel refuses every write that reaches past `size` bytes of a file. None lifts the limit."""
        most = self.process.rlimit(psutil.RLIMIT_FSIZE)[1]
        self.process.rlimit(psutil.RLIMIT_FSIZE, (most if size is None else size, most))

    def kill(self):
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()
        self._logging.join()

    def megabytes(self):
        """Without the libraries' pages, which the system drops and reads again as it likes."""
        memory = self.process.memory_info()
        return (memory.rss - getattr(memory, "shared", 0)) / 1e6


class Relay:
    """Passes TCP on, unread. A cut drops every connection, and each new one until it is healed.

    Each request waits `delay_s` on its way.
    """

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._lock = threading.Lock()
        self._open = set()
        self._is_cut, self.delay_s = False, 0.0
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._is_cut = True
            for end in self._open:
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)

    def heal(self):
        self._is_cut = False

    def _accept(self):
        while True:
            threading.Thread(target=self._join, args=self._listener.accept()[:1], daemon=True).start()

    def _join(self, near):
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            with self._lock:
                if self._is_cut:
                    return
                self._open.add(near)
            back = threading.Thread(target=_pump, args=(far, near), daemon=True)
            back.start()
            _pump(near, far, lambda: time.sleep(self.delay_s))
            back.join()
            with self._lock:
                self._open.remove(near)


def _pump(source, sink, pause=lambda: None):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            pause()
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
