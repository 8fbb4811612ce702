"""The defaults for OpenTelemetry's spans, which follow its semantic conventions."""

from collections.abc import Collection, Mapping
from typing import Any

from streamq.config.section import as_list

USER, TRACE = "otel.user", "otel.trace_id"
ARM, DURATION, KIND, WEIGHT = "otel.arm", "otel.duration", "otel.kind", "otel.sample_weight"
FLAGS = "otel.flags"
"""A column that comes with `otel.arm`: the record's feature flags, as a map."""
ARM_ATTRIBUTE = "arm"
LOG_THRESHOLD = "sampling.threshold"
"""Where the Collector's sampler writes a log record's threshold. A span's is in its trace state."""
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
_REQUESTS = f"{KIND}=server|consumer"


def with_otlp_defaults(given: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Add the defaults among the `known` settings. A filter on the kind stays unless replaced.

    Log records have no duration, so they count only if another value is named. An SDK sends its
    logs to the same address as its spans, and they must not pass for lost spans.
    """
    settings = {**_DEFAULTS, **given}
    is_duration = as_list(settings["value"]) in ([DURATION], (DURATION,))
    if "unit" in known and is_duration and not given.keys() & {"unit", "scale"}:
        settings["unit"] = "ms"
    filters = as_list(given.get("filter", ()))
    if isinstance(filters, list | tuple) and not any(KIND in str(one) for one in filters):
        settings["filter"] = [*filters, _REQUESTS if is_duration else f"{_REQUESTS}|log"]
    return settings


def without_otlp_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out of a dumped config what `with_otlp_defaults` would add again."""
    defaults = {k: list(v) if isinstance(v, tuple) else v for k, v in _DEFAULTS.items()}
    own = {k: v for k, v in settings.items() if k not in defaults or v != defaults[k]}
    if "value" not in own and "scale" not in own and own.get("unit") == {"*": "ms"}:
        del own["unit"]
    filters = own.pop("filter", [])
    if filters == with_otlp_defaults(own | {"filter": filters[:-1]}, ())["filter"]:
        filters = filters[:-1]
    return own | ({"filter": filters} if filters else {})


def attributes_behind(name: str) -> tuple[str, ...]:
    """The attributes that a field is read from."""
    if name == ARM:
        return ARM_ATTRIBUTE, FLAG_KEY, *FLAG_VARIANTS
    return (LOG_THRESHOLD,) if name == WEIGHT else ALTERNATIVES.get(name, (name,))
