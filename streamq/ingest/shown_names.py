"""Decides which field names may be shown. A "name" can be data, as in JSON keyed by user id."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from streamq.formatting import printable
from streamq.ingest.field_names import is_usual_name, words
from streamq.ingest.field_sample import FieldSample, TableSample

HIDDEN = "*"

_DATA = re.compile(
    r"^[-+]?[\d.,:/ ]+$"  # A number, a date or an IPv4 address.
    r"|(?<![p\d])\d{5}|^(?!p\d)[a-z]+[-_:]?\d{3,}$|(?=[a-f-]*\d)[\da-f-]{12}"  # An id.
    r'|\w@\w|://|^/|::|[=<>{}"]'  # An address, a path, or a piece of a record.
    r"|(\S+\s+){6}\S",  # A sentence.
    re.I,
)
_DOTTED_DATA = re.compile(r"[\w.+-]+@[\w-]+(\.[\w-]+)+|\d+(\.\d+){3}")
_KEYED_BY_USER = re.compile(r"(users|sessions|clients|customers|visitors|accounts|(by|per)_\w+)$")
_COMMON_WORDS = frozenset(
    [
        "agent",
        "app",
        "attributes",
        "body",
        "browser",
        "bytes",
        "city",
        "client",
        "cls",
        "code",
        "connect",
        "context",
        "count",
        "country",
        "cpu",
        "data",
        "day",
        "db",
        "dns",
        "error",
        "event",
        "fields",
        "headers",
        "host",
        "http",
        "id",
        "in",
        "info",
        "key",
        "kind",
        "labels",
        "level",
        "log",
        "max",
        "mean",
        "memory",
        "message",
        "meta",
        "metadata",
        "method",
        "metrics",
        "min",
        "msg",
        "name",
        "os",
        "out",
        "page",
        "path",
        "payload",
        "port",
        "price",
        "properties",
        "query",
        "read",
        "region",
        "req",
        "request",
        "res",
        "resource",
        "response",
        "result",
        "score",
        "server",
        "service",
        "size",
        "source",
        "span",
        "stats",
        "status",
        "tags",
        "target",
        "timing",
        "timings",
        "tls",
        "total",
        "trace",
        "type",
        "uri",
        "url",
        "version",
        "write",
    ]
)
_MANY_KEYS = 10
_LONGEST_NAME = 60

_Path = tuple[str, ...]


def looks_like_data(text: str) -> bool:
    """Whether `text` is more likely a value, an id or a piece of a record than a name."""
    return len(text) > _LONGEST_NAME or bool(_DATA.search(text))


def is_common_name(name: str) -> bool:
    """Whether `name` has words that field names have, and no number that would make it an id."""
    if re.search(r"\d", name):
        return bool(re.fullmatch(r"p\d+", name))
    return is_usual_name(name) or not _COMMON_WORDS.isdisjoint(words(name))


def shown_names(sample: FieldSample) -> dict[str, str]:
    """Map each field to the name to show for it, in which `HIDDEN` replaces any data."""
    if isinstance(sample, TableSample):
        return {
            name: HIDDEN if looks_like_data(name) and not re.fullmatch(r"\d{1,4}", name) else name
            for name in sample
        }
    # A field outside the records, or one with no sampled text, says nothing about the other keys.
    keys = [name for name in sample if sample[name] and not name.startswith("kafka:")]
    paths = {name: tuple(_DOTTED_DATA.sub(HIDDEN, name[:1000]).split(".")) for name in keys}
    children: dict[_Path, dict[str, dict[_Path, str]]] = defaultdict(lambda: defaultdict(dict))
    for name, path in paths.items():
        for depth, key in enumerate(path):
            children[path[:depth]][key][path[depth + 1 :]] = name
    hidden = {parent: _data_keys(parent, below, sample) for parent, below in children.items()}
    return {name: HIDDEN if looks_like_data(name) else name for name in sample} | {
        name: ".".join(HIDDEN if key in hidden[path[:i]] else key for i, key in enumerate(path))
        for name, path in paths.items()
    }


def list_names(names: Iterable[str], limit: int) -> str:
    """Join the values of `shown_names` for a message."""
    distinct = [printable(name) for name in dict.fromkeys(names) if name]
    listed = ", ".join(distinct[:limit]) + ", ..." * (len(distinct) > limit)
    if any(HIDDEN in name.split(".") for name in distinct[:limit]):
        listed += f" ({HIDDEN} stands for names that look like data)"
    return listed


def _data_keys(parent: _Path, keys: dict[str, dict[_Path, str]], sample: FieldSample) -> set[str]:
    """Return those keys of one JSON object that seem to be data.

    `keys` maps each key to the rest of each path below it, and that to the field's full name.
    """
    data = set(filter(looks_like_data, keys))
    unusual = [key for key in keys if not is_common_name(key)]
    if parent and _KEYED_BY_USER.search("_".join(words(parent[-1]))):
        return data.union(unusual)
    records = {key: max(len(sample[name]) for name in keys[key].values()) for key in keys}
    most = max(records.values())
    # Keys such as u1, u2 and u3.
    stems = Counter(re.sub(r"\d+", "0", key) for key in unusual)
    data.update(key for key in unusual if stems[re.sub(r"\d+", "0", key)] > 2)
    # Many keys that few records have.
    rare = [key for key in unusual if records[key] <= max(most // 10, 1)]
    if len(rare) > _MANY_KEYS and (most > 1 or len(rare) > 0.8 * len(keys)):
        data.update(rare)
    # Only unusual keys, all with the same kind of contents, and not the same ones in every record.
    kinds = {
        frozenset((rest, _kind(sample, name)) for rest, name in keys[key].items()) for key in keys
    }
    alike = len(kinds) == 1 and len(unusual) == len(keys) > 1
    if alike and (most == 1 or len(set(records.values())) > 1 or () not in keys[unusual[0]]):
        data.update(unusual)
    return data


def _kind(sample: FieldSample, name: str) -> str:
    first = next(iter(sample[name]), "")[:1]
    return "number" if first.isdecimal() else "list" if first == "[" else "text"
