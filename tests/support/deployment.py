"""Reads the files in deploy/ as the programs that use them would."""

import re
import shlex

import yaml

from tests.support.processes import ROOT, Streamq

DEPLOY = ROOT / "deploy"
RULES = DEPLOY / "prometheus" / "rules.yml"
RELEASED = ROOT / "tests" / "deploy" / "released"
"""The rules and gates of the first release, of which users have copies."""


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def resources(name):
    """The documents of a Kubernetes manifest, by kind."""
    return {doc["kind"]: doc for doc in yaml.safe_load_all((DEPLOY / name).read_text())}


def pod(manifest):
    kinds = resources(manifest)
    return (kinds.get("Deployment") or kinds["StatefulSet"])["spec"]["template"]


def image_environment():
    dockerfile = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    (line,) = re.findall(r"^ENV (.*)", dockerfile, re.MULTILINE)
    return dict(pair.split("=", 1) for pair in shlex.split(line))


def start_pod(manifest, root, **settings):
    """Run a manifest's container as a process on loopback, with `root` standing for its `/`.

    It keeps this machine's compiled kernels, since compiling them again would take a long time.
    """
    spec = pod(manifest)["spec"]
    (container,) = spec["containers"]
    mounts = {mount["name"]: root / mount["mountPath"][1:] for mount in container["volumeMounts"]}
    for folder in mounts.values():
        folder.mkdir(parents=True)
    for name, text in resources(manifest)["ConfigMap"]["data"].items():
        (mounts["config"] / name).write_text(text)
    env = {f"STREAMQ_{key.upper()}": value for key, value in settings.items()}
    env["STREAMQ_LISTEN"] = "127.0.0.1:0"
    env["XDG_STATE_HOME"] = f"{root}{image_environment()['XDG_STATE_HOME']}"
    return Streamq(*(f"{root}{a}" if a[0] == "/" else a for a in container["args"]), env=env)


def pod_target(manifest, address, name, namespace):
    """A static target with what Kubernetes discovery would say about a pod of the manifest."""
    template = pod(manifest)
    facts = {
        f"pod_label_{re.sub(r'[./]', '_', key)}": value
        for key, value in template["metadata"]["labels"].items()
    }
    facts["pod_container_port_name"] = template["spec"]["containers"][0]["ports"][0]["name"]
    facts |= {"pod_name": name, "pod_phase": "Running", "namespace": namespace}
    return {"targets": [address], "labels": {f"__meta_kubernetes_{k}": v for k, v in facts.items()}}


def pod_scrape(*targets):
    """The shipped job for Kubernetes, on targets from `pod_target`."""
    (job,) = load("prometheus/kubernetes.yml")["scrape_configs"]
    return {"static_configs": targets, "relabel_configs": job["relabel_configs"]}


def argo_arguments(folder):
    """What the example rollout in a folder passes to the template."""
    step = load(folder / "rollout.yaml")["spec"]["strategy"]["canary"]["steps"][1]
    return {argument["name"]: argument["value"] for argument in step["analysis"]["args"]}


def argo_query(folder=DEPLOY / "argo-rollouts", **given):
    """The gate's query, with the arguments of the example rollout and then those given."""
    template = load(folder / "analysis-template.yaml")["spec"]
    arguments = {a["name"]: a.get("value") for a in template["args"]} | argo_arguments(folder)
    query = template["metrics"][0]["provider"]["prometheus"]["query"]
    return re.sub(r"{{args\.(\w+)}}", lambda match: (arguments | given)[match[1]], query)


def flagger_query(folder=DEPLOY / "flagger", **given):
    """The gate's query, with the variables of the example canary and then those given."""
    (metric,) = load(folder / "canary.yaml")["spec"]["analysis"]["metrics"]
    variables = metric["templateVariables"] | given
    query = load(folder / "metric-template.yaml")["spec"]["query"]
    query = re.sub(r"{{ variables\.(\w+) }}", lambda match: variables[match[1]], query)
    return " ".join(query.split())  # Flagger sends it as one line.
