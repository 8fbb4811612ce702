"""Recognizes a field that says whether an event failed, and writes the conditions that test it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamq.ingest.field_names import words
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.text_column import MISSING

_SUCCESS = re.compile(r"(.*_)?(success(ful)?|succeeded|ok|passed|expected_response)")
_ERROR = re.compile(r"(.*_)?(err|error|errored|failed|failure|exception)(_(message|msg|type))?")
_STATUS = re.compile(r"(.*_)?(status(_?code)?|code|outcome|result)")
_NOT_AN_OUTCOME = re.compile(r"(^|_)(area|cache|country|no|not|post|postal|product|zip)_")
_BEHIND_A_PROXY = frozenset({"upstream", "target", "backend", "origin"})
_BOOLEANS = (("true", "false"), ("1", "0"), ("yes", "no"))
_GOOD_WORDS = frozenset(
    {"ok", "success", "succeeded", "pass", "passed", "unset", "status_code_ok", "status_code_unset"}
)


class StatusField(NamedTuple):
    rank: int
    """Zero is the surest."""
    conditions: tuple[str, ...]
    """The value of the setting `failure`."""
    reason: str


def status_field(field: str, sample: FieldSample) -> StatusField | None:
    """Return how to find failures in `field`, if its name and contents are those of an outcome."""
    name = "_".join(words(field))
    if re.search("[=!<>,]", field) or _NOT_AN_OUTCOME.search(name):
        return None
    if name == "termination_state":
        return StatusField(5, (f"{field}!=--*",), "HAProxy's sessions that did not end normally")
    if not any(pattern.fullmatch(name) for pattern in (_SUCCESS, _ERROR, _STATUS)):
        return None
    texts = [text for text in map(str.strip, sample[field]) if text not in MISSING]
    if not texts:
        return None
    if _STATUS.fullmatch(name):
        return _from_codes(field, texts, sample)
    is_error = not _SUCCESS.fullmatch(name)
    for true, false in _BOOLEANS:
        if {text.lower() if true == "true" else text for text in texts} <= {true, false}:
            condition = f"{field}={true if is_error else false}"
            return StatusField(0, (condition,), "it says whether an event failed")
    if is_error and not any(re.fullmatch(r"[-+.\d]+|(?i:none|false)", text) for text in texts):
        return StatusField(4, (f"{field}!=",), "it seems to be filled only for errors")
    return None


def _from_codes(field: str, texts: Sequence[str], sample: FieldSample) -> StatusField | None:
    def count(pattern: str) -> int:
        return sum(bool(re.fullmatch(pattern, text)) for text in texts)

    most, name = 0.8 * len(texts), words(field)
    if "grpc" in name and count(r"\d|1[0-6]") >= most:
        return StatusField(1, (f"{field}!=0",), "gRPC codes other than OK")
    unanswered = count("0+|-1")
    if count("[23]0[0-8]|[45][0-3][0-9]") and count(r"[1-5]\d\d") + unanswered >= most:
        rank = 2 if _BEHIND_A_PROXY.isdisjoint(name) else 3
        # For a request that got no response, Envoy and k6 write 0, and HAProxy writes -1.
        if unanswered or "termination_state" in sample or "response_flags" in sample:
            conditions = f"{field}>=500", f"{field}<100"
            return StatusField(rank, conditions, "HTTP server errors, and requests with no answer")
        return StatusField(rank, (f"{field}>=500",), "HTTP server errors")
    good = [text for text in texts if text.lower() in _GOOD_WORDS]
    if 2 * len(good) >= len(texts):
        condition = f"{field}!={'|'.join(sorted(set(good)))}"
        return StatusField(1 if "grpc" in name else 3, (condition,), "any other outcome")
    return None
