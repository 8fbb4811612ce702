"""The gates in deploy/, run against a `Prometheus` by the code of Argo Rollouts and Flagger."""

import json
import urllib.request
from http import HTTPStatus
from urllib.error import HTTPError
from urllib.parse import urlsplit

from tests.support.deployment import DEPLOY, argo_arguments, load
from tests.support.go_tools import go_tool
from tests.support.processes import TIMEOUT, run_tool


def _measure(**request):
    return json.loads(run_tool([go_tool("gates")], stdin=json.dumps(request)))


def argo(address, example=DEPLOY / "argo-rollouts", **given):
    """One measurement, with the arguments of the rollout in `example` and then those given."""
    arguments = argo_arguments(example) | {"prometheus": f"http://{address}"} | given
    return _measure(
        argo={
            "template": load("argo-rollouts/analysis-template.yaml"),
            "args": [{"name": name, "value": value} for name, value in arguments.items()],
        }
    )


def flagger(address, example=DEPLOY / "flagger", **given):
    """One check, with the variables of the canary in `example` and then those given."""
    template, canary = load("flagger/metric-template.yaml"), load(example / "canary.yaml")
    template["spec"]["provider"]["address"] = f"http://{address}"
    canary["spec"]["analysis"]["metrics"][0]["templateVariables"] |= given
    return _measure(flagger={"template": template, "canary": canary})


def flagger_rolls_back(address, **given):
    """Whether the example's rollback webhook succeeds, with its variables replaced by those given.

    The request is made here, since Flagger's own function would bring in its whole controller.
    """
    analysis = load("flagger/canary.yaml")["spec"]["analysis"]
    (hook,) = (hook for hook in analysis["webhooks"] if hook["type"] == "rollback")
    url = urlsplit(hook["url"])._replace(netloc=address).geturl()
    for name, value in analysis["metrics"][0]["templateVariables"].items():
        assert f"{name}='{value}'" in url
        url = url.replace(f"{name}='{value}'", f"{name}='{given.get(name, value)}'")
    payload = json.dumps({"name": "checkout", "phase": "Progressing"}).encode()
    request = urllib.request.Request(url, payload, {"Content-Type": "application/json"})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        opener.open(request, timeout=TIMEOUT).close()
    except HTTPError as error:
        with error:
            if error.code != HTTPStatus.UNPROCESSABLE_ENTITY:  # A query that parsed, and failed.
                raise
        return False
    return True
