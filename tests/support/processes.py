"""Child processes that cannot outlive the tests, and ways to wait for them."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from functools import cached_property
from http import HTTPStatus
from pathlib import Path
from unittest import SkipTest
from urllib.error import HTTPError

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT = 120  # Seconds. Only a failing test waits this long, so it allows for a busy machine.


def require(tool, install_hint):
    """Return the path of a program that a test needs."""
    return shutil.which(tool) or lacking(tool, install_hint)


def lacking(tool, install_hint):
    """Skip the test, or fail it if REQUIRE_TOOLS=1."""
    message = f"{tool} is missing: {install_hint}"
    if os.environ.get("REQUIRE_TOOLS") == "1":
        raise RuntimeError(message)
    raise SkipTest(message)


def run_tool(command, *, stdin=None, timeout=TIMEOUT):
    """Run a program to its end and return its standard output. A failure shows all it wrote."""
    command = [str(part) for part in command]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        raise RuntimeError(f"{command[0]}: exit code {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def http_get(url):
    """Return the body as text, never through a proxy. An error status raises HTTPError."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=TIMEOUT) as response:
        return response.read().decode()


def wait_for(predicate, what, timeout=TIMEOUT):
    """Poll until the predicate returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := predicate()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.1)
    return result


class Process:
    """A running program, with its output in files and a scratch folder that `close` removes."""

    def __init__(self, command, *, env=None, cwd=None):
        self._scratch = tempfile.TemporaryDirectory(prefix="streamq-process-")
        self._out, self._err = (Path(self._scratch.name, name) for name in ("stdout", "stderr"))
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._child = subprocess.Popen(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env=env,
                cwd=cwd,
                start_new_session=True,
            )
        self.pid = self._child.pid
        # The guard's input closes when this interpreter ends, even by SIGKILL.
        self._guard = subprocess.Popen(
            ["sh", "-c", f"read _ || kill -KILL {self.pid}"],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    def wait_for(self, predicate, what, timeout=TIMEOUT):
        """Like `wait_for`, but give up as soon as the program exits, and show its log."""

        def check():
            code = self._child.poll()
            result = predicate()
            if not result and code is not None:
                raise RuntimeError(f"exit code {code} while waiting for {what}")
            return result

        try:
            return wait_for(check, what, timeout)
        except Exception as error:
            error.add_note(self.stderr[-4000:])
            raise

    def send_signal(self, number):
        self._child.send_signal(number)

    def wait(self, timeout=TIMEOUT):
        """Wait for the program to end, and return its exit code."""
        code = self._child.wait(timeout)
        if self._guard.returncode is None:
            self._guard.communicate(b"\n")
        return code

    def stop(self):
        self.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.send_signal(signal.SIGKILL)
        return self.wait()

    def close(self):
        self.kill()
        self._scratch.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Streamq(Process):
    """`streamq ARGS` in a process of its own. Pass `--listen 127.0.0.1:0` to commands that serve.

    It sees no STREAMQ_* variable but those in `env`, and has an empty home for its state.
    """

    program = ("-m", "streamq")

    def __init__(self, *args, env=None):
        self._home = tempfile.TemporaryDirectory(prefix="streamq-home-")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("STREAMQ_")}
        isolated = {"XDG_STATE_HOME": self._home.name, "PYTHONPATH": str(ROOT)}
        super().__init__(
            [sys.executable, *self.program, *args],
            env=inherited | isolated | (env or {}),
            cwd=self._home.name,
        )

    @cached_property
    def address(self):
        """HOST:PORT, once the program has announced it."""
        pattern = re.compile(r"http://([^\s/]+:\d+)\D")
        return self.wait_for(lambda: pattern.search(self.stderr), "streamq's address")[1]

    def get(self, path):
        return http_get(f"http://{self.address}{path}")

    def report(self):
        return json.loads(self.get("/api/v1/report"))

    def wait_for_events(self, count, timeout=TIMEOUT):
        """Return the first report in which accepted plus rejected events reach `count`."""

        def complete_report():
            try:
                report = self.report()
            except HTTPError as error:
                if error.code != HTTPStatus.SERVICE_UNAVAILABLE:
                    raise
                return None
            events = report["events"]
            return events["accepted"] + sum(events["rejected"].values()) >= count and report

        return self.wait_for(complete_report, f"{count} events", timeout)

    def close(self):
        super().close()
        self._home.cleanup()
