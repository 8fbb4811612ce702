"""Judges from a field's name alone which setting it may serve."""

import re
import unicodedata
from collections.abc import Container

_ID = r"(_?(id|uuid|guid|key|hash|name))?"
_LABEL = r"(_?(id|key|name))?"
_UNIT = r"(ms|msec|millis|milliseconds|us|micros|microseconds|ns|nanos|s|secs?|seconds)"
_ANY = r"(.*_)?"  # Any words in front.

_USUAL_NAMES = {
    "user": (
        rf"{_ANY}(user{_ID}|usr{_ID}|uid|user_pseudo_id|enduser_id)",
        rf"{_ANY}((visitor|customer|member|account|player|person|subscriber){_ID}"
        r"|(anonymous|anon|distinct|client|subject|participant)_?id|e_?mail)",
        rf"{_ANY}((session|cookie){_ID}|sid|device_?(id|uuid)|(probe|prb)_?id|thread_?(name|id)|vu)",
        rf"{_ANY}((client|remote|source|src|user|c)_?(ip|addr|address)|forwarded_for)"
        r"|ip|ip_addr(ess)?|addr|client|remote_host|thread",
        rf"{_ANY}(group|tenant|org|organi[sz]ation|household|device){_ID}|id",
    ),
    "value": (
        rf"{_ANY}(value|elapsed|duration|(request|response|total)_?time|time_taken)(_?{_UNIT})?",
        rf"{_ANY}(latency|rtt|took|elapsed_time|ttfb|lcp|inp|fcp)(_?{_UNIT})?",
        rf"{_ANY}({_UNIT}(?<!_s)(?<!^s)|(latency|duration|elapsed|rtt)(_.*)?)",
        rf"{_ANY}(time|delay|wait|runtime)(_{_UNIT})?",
    ),
    "time": (
        rf"(event_)?(ts|time_?stamp|time|date_?time)(_({_UNIT}|utc|local|iso_?8601|unix.*))?",
        r"(data|event|log|request|start|started|created|occurred|received|logged|sent)"
        rf"_?(ts|time_?stamp|time|date_?time|at|utc)(_{_UNIT})?|msec|epoch|t|created",
        rf"{_ANY}(ts|time_?stamp|date_?time)(_.*)?|time_.*|(event_)?date",
    ),
    "arm": (
        rf"{_ANY}(arm|variant|variation|treatment){_LABEL}"
        rf"|{_ANY}(ab|test|experiment|exp|treatment)_?(group|bucket|cell|branch)",
        rf"(group|bucket|cohort|condition|version|track){_LABEL}",
        rf"{_ANY}(group|bucket|cohort|condition|version|track|release|deployment|cluster|branch"
        rf"|canary|slot|pool|upstream){_LABEL}",
    ),
    "experiment": (rf"{_ANY}(experiment|exp|ab_?test|feature_flag){_LABEL}|flag_key",),
    "metric": (
        rf"{_ANY}(metric|measurement){_LABEL}",
        r"label|name|(operation|transaction|sampler|event)(_name)?|endpoint|route",
    ),
}
"""Patterns for the names that each setting's field usually has, from the surest to the weakest."""

_PATTERNS = {setting: list(map(re.compile, names)) for setting, names in _USUAL_NAMES.items()}
_NEVER = {
    "user": re.compile(r"(^|_)(is|has|new|per|num|n|count|cpu)_"),
    "value": re.compile(r"(^|_)(timeout|limit|threshold|budget|count|id|p)(_|$)"),
    "time": re.compile(r"(^|_)(birth|signup|expir[a-z]*|user|account|build|install)(_|$)"),
    "arm": re.compile(r"(^|_)(product|sku|http|tls|schema|protocol|age|os|browser)_"),
}
"""Words that give a usual name another meaning, as in `is_new_user`."""

_USUAL_LOG_VALUES = {
    "target_processing_time": ("request_processing_time",),  # AWS Application Load Balancer
    "backend_processing_time": ("request_processing_time",),  # AWS Classic Load Balancer
    "Ta": ("Tw", "Tc"),  # HAProxy's httplog
    "Tt": ("Tw", "Tc"),  # HAProxy's tcplog
    "request_time": ("upstream_response_time",),  # nginx
}
"""The usual value of each log that has several timers, and other fields that identify the log."""


def usual_log_value(names: Container[str]) -> str | None:
    """Return the timer that is usually measured, if `names` are the fields of a known log."""
    for value, others in _USUAL_LOG_VALUES.items():
        if all(name in names for name in (value, *others)):
            return value
    return None


def name_rank(setting: str, name: str) -> int | None:
    """Return how well `name` fits `setting`, where 0 is best, or None if it does not fit."""
    text = "_".join(words(name))
    if setting in _NEVER and _NEVER[setting].search(text):
        return None
    patterns = _PATTERNS.get(setting, ())
    return next((rank for rank, pattern in enumerate(patterns) if pattern.fullmatch(text)), None)


def is_usual_name(name: str) -> bool:
    """Whether `name` fits any setting."""
    return any(name_rank(setting, name) is not None for setting in _PATTERNS)


def words(name: str) -> list[str]:
    """Split a name such as `data.userID` into lower-case words: data, user, id."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name[:256])
    return re.findall(r"[^\W_]+", spaced.lower())


def normalize(name: str) -> str:
    """Reduce a column name to a form that ignores case, spacing and separators."""
    return re.sub(r"[\s_#\-\ufeff\u200b]", "", unicodedata.normalize("NFKC", name).casefold())
