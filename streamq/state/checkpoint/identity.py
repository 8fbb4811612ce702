"""The settings that give stored state its meaning. State is refused if any of them differs."""

import hashlib
import json

from streamq.config import Config
from streamq.errors import ConfigError
from streamq.state.checkpoint.frames import Json

_KEYS = {
    *("user", "value", "time", "arm", "experiment", "metric", "no_user", "covariates"),
    *("filter", "scale", "log_format", "reservoir_size", "failure", "build", "sample_weight"),
}


def identity_of(config: Config) -> dict[str, Json]:
    """Defaults are left out, so that old state still matches after a setting is added."""
    salt = config.salt.get_secret_value().encode(errors="surrogateescape")
    return {
        "topic": sorted(set(config.topic)),
        "bins": config.layout.name,
        "salt": hashlib.pbkdf2_hmac("sha256", salt, b"streamq", 50_000).hex()[:16],
        **config.model_dump(mode="json", include=_KEYS, exclude_defaults=True),
    }


def require_same_identity(stored: Json, current: Json, where: str, advice: str) -> None:
    def shown(identity: Json, key: str) -> str:
        value = identity[key] if key in identity else getattr(Config(), key, None)
        return json.dumps(value)

    differences = [
        "another salt"
        if key == "salt"
        else f"{key} = {shown(stored, key)}, not {shown(current, key)}"
        for key in sorted(stored.keys() | current.keys())
        if stored.get(key) != current.get(key)
    ]
    if differences:
        raise ConfigError(
            f"the state in {where} was built with {'; '.join(differences)}. "
            f"Go back to that, or {advice}."
        )
