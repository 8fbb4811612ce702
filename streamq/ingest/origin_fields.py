"""Recognizes a field that holds the host or the build that served an event."""

import re

from streamq.ingest.field_names import words
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.text_column import MISSING

_USUAL_NAMES = {
    "host": (
        r"(.*_)?pod(_?(name|id|uid))?",
        r"(.*_)?(host_?(name|id)|(instance|machine|node|replica)(_?(name|id))?|computer_?name)",
        r"server(_?id)?|(.*_)?container_id|upstream_(addr|host)|s_ip|target|backend",
        r"(.*_)?host",
    ),
    "build": (
        r"(.*_)?(build(_?(id|number|version))?|(app|service)_?version|image_?tag|template_hash)",
        r"(.*_)?(release|revision|commit(_?(id|sha|hash))?|git_?(sha|hash))|version",
    ),
}
"""From the surest name to the weakest."""
_NEVER = re.compile(
    r"(^|_)(agent|browser|client|cs|db|device|http|os|peer|remote|req|request|sdk|url|user)_"
)
_ADDRESS = re.compile(r"[\d.]+:\d+|\[?[\da-f:]+\]?:\d+")
_SITE = re.compile(r"([\w-]+\.)+(?!(internal|local|lan)\b)[a-z]{2,}(:\d+)?", re.IGNORECASE)
_MOST_BUILDS = 20
_ENOUGH_RECORDS = 20


def origin_rank(setting: str, field: str, sample: FieldSample) -> int | None:
    """Return how well `field` fits `host` or `build`, where 0 is best, or None if it does not."""
    name = "_".join(words(field))
    patterns = _USUAL_NAMES[setting]
    rank = next((i for i, pattern in enumerate(patterns) if re.fullmatch(pattern, name)), None)
    if rank is None or _NEVER.search(name) or field == "@version":  # That one is Logstash's own.
        return None
    texts = [text for text in map(str.strip, sample[field]) if text not in MISSING]
    labels = set(texts)
    if not texts or (len(texts) >= _ENOUGH_RECORDS and 2 * len(labels) > len(texts)):
        return None
    if setting == "build":
        fits = len(labels) <= _MOST_BUILDS and not any(text.startswith("HTTP/") for text in labels)
    elif name in ("target", "backend"):  # AWS gives an address here, and HAProxy a pool.
        fits = all(map(_ADDRESS.fullmatch, labels))
    elif may_be_virtual_host(field):
        fits = not any(map(_SITE.fullmatch, labels))
    else:
        fits = not (field == "Hostname" and "threadName" in sample)  # JMeter's own machine.
    return rank if fits else None


def may_be_virtual_host(field: str) -> bool:
    """Whether `field` has the name that access logs give to the site that a client asked for."""
    return words(field)[-1:] == ["host"] and "upstream" not in words(field)
