"""A real Prometheus server on loopback, and promtool."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

from tests.support.go_tools import go_tool
from tests.support.processes import Process, free_port, http_get, require, run_tool

VERSIONS = (2, 3)
"""2 stands for the machine's own, which is Debian's, and 3 for the one built from Go modules."""


def _program(name, version):
    if version == 3:
        return go_tool(name)
    return require(name, "install Prometheus (apt-get install prometheus)")


def promtool(*args, stdin=None, version=2):
    """Return promtool's standard output, or raise with its complaints."""
    return run_tool([_program("promtool", version), *args], stdin=stdin)


class Prometheus(Process):
    """Scrapes HOST:PORT targets as the job `streamq`, and evaluates its rules, every second.

    `scrape` holds further settings of that job.
    """

    def __init__(self, *targets, rule_files=(), alertmanager=None, scrape=None, version=2):
        program = _program("prometheus", version)
        self.address = f"127.0.0.1:{free_port()}"
        self._folder = tempfile.TemporaryDirectory(prefix="streamq-prometheus-")
        job = {"job_name": "streamq", "static_configs": [{"targets": targets}]} | (scrape or {})
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "scrape_configs": [job],
            "rule_files": [str(Path(file).resolve()) for file in rule_files],
        }
        if alertmanager:
            static = {"static_configs": [{"targets": [alertmanager]}]}
            config["alerting"] = {"alertmanagers": [static]}
        config_file = Path(self._folder.name, "prometheus.yml")
        config_file.write_text(json.dumps(config))  # JSON is YAML.
        super().__init__(
            [
                program,
                f"--config.file={config_file}",
                f"--storage.tsdb.path={self._folder.name}/data",
                f"--web.listen-address={self.address}",
                "--rules.alert.resend-delay=1s",
            ]
        )

    def __enter__(self):
        def is_ready():
            with suppress(OSError):
                return self.get("/-/ready")

        self.wait_for(is_ready, "Prometheus to start")
        return self

    def get(self, path):
        return http_get(f"http://{self.address}{path}")

    def query(self, promql):
        """Return an instant vector as a list of (labels, value), empty before the first scrape."""
        answer = json.loads(self.get("/api/v1/query?" + urlencode({"query": promql})))
        return [(row["metric"], float(row["value"][1])) for row in answer["data"]["result"]]

    def wait_for_query(self, promql):
        """Return the query's first answer that is not empty."""
        return self.wait_for(lambda: self.query(promql), f"an answer to {promql}")

    def close(self):
        super().close()
        self._folder.cleanup()
