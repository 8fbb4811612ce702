"""The defaults for OpenTelemetry's spans, which follow its semantic conventions."""

from collections.abc import Collection, Mapping
from typing import Any

from streamq.config.section import as_list

USER, TRACE = "otel.user", "otel.trace_id"
ARM, DURATION, KIND, WEIGHT = "otel.arm", "otel.duration", "otel.kind", "otel.sample_weight"
FLAGS = "otel.flags"
"""A column that comes with `otel.arm`: the record's feature flags, as a map."""
FLAG_KEY = "feature_flag.key"
FLAG_VARIANTS = "feature_flag.result.variant", "feature_flag.variant", "feature_flag.result.value"

USER_ATTRIBUTES = (
    *("user.id", "enduser.id", "enduser.pseudo.id", "user.hash", "user.name", "user.email"),
    *("user_id", "session.id"),
)
ADDRESS_ATTRIBUTES = "client.address", "http.client_ip"
ALTERNATIVES: Mapping[str, tuple[str, ...]] = {
    USER: (*USER_ATTRIBUTES, *ADDRESS_ATTRIBUTES, TRACE),
    "otel.host": ("k8s.pod.name", "service.instance.id", "container.id", "host.name", "host.id"),
    "otel.experiment": ("experiment", "service.name"),
    "route": ("route", "http.route", "url.template", "otel.name"),
}
"""Fields that are the first of several that a record has."""

_DEFAULTS: Mapping[str, Any] = {
    "user": USER,
    "value": (DURATION,),
    "time": "otel.time",
    "metric": "service.name",
    "experiment": "otel.experiment",
    "arm": ARM,
    "segments": ("route",),
    "failure": ("otel.status_code=error",),
    "host": "otel.host",
    "build": "service.version",
    "sample_weight": WEIGHT,
    "max_message_bytes": 20 * 2**20,
}
DEFAULT_FIELDS = {
    *(name for name in _DEFAULTS.values() if isinstance(name, str)),
    *(DURATION, "route", "otel.status_code", KIND),
}
_COUNTED_KINDS = f"{KIND}=server|consumer|log"


def with_otlp_defaults(given: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Add the defaults among the `known` settings. A filter on the kind stays unless replaced."""
    settings = {**_DEFAULTS, **given}
    if "unit" in known and not given.keys() & {"unit", "value", "scale"}:
        settings["unit"] = "ms"
    filters = as_list(given.get("filter", ()))
    if isinstance(filters, list | tuple) and not any(KIND in str(one) for one in filters):
        settings["filter"] = [*filters, _COUNTED_KINDS]
    return settings


def attributes_behind(name: str) -> tuple[str, ...]:
    """The attributes that a field is read from."""
    return ("arm", FLAG_KEY, *FLAG_VARIANTS) if name == ARM else ALTERNATIVES.get(name, (name,))
