"""Turns a log's format into a pattern, which says where each field ends and what it may hold.

Servers do not quote every field that can hold a space. A field may therefore have spaces only if
the text on both sides of it shows where it starts and ends. Otherwise a space in it makes the line
one field too long, and the line is rejected instead of being read shifted.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamq._kernels import log_match
from streamq.config.log_format import Template, Variable


class Step(NamedTuple):
    """A field, and the fixed text that follows it."""

    variable: Variable | None
    text: str
    flags: int = 0
    """The flags of `_kernels.log_match`."""
    banned: str = ""
    """Up to two characters that the field cannot hold."""
    passes: int = 0
    """How often the first character of `text` occurs inside the field."""


Pattern = Sequence[Step]

_SEPARATORS = ("\t", "|", ";", ",")
_UPSTREAM_TIMES = "upstream_(response|connect|header|queue|session|first_byte)_time"
_NUMBERS = re.compile(
    rf"{_UPSTREAM_TIMES}|(request|\w+_processing)_time|duration_(s|ms|us)|first_byte_us|msec"
    r"|(upstream_)?status|(elb|target|backend)_status_code|(remote|server|client)_port"
    r"|(body_|upstream_)?bytes_(sent|received|read|transferred)|(received|sent)_bytes"
    r"|(request|upstream_response)_length|T[Rwcrat]|(act|fe|be|srv_)conn|(srv|backend)_queue"
)
_LISTS = re.compile(
    rf"{_UPSTREAM_TIMES}|upstream_(addr|status|bytes_\w+|response_length)|\w+_x_forwarded_for"
)
_ADDRESSES = re.compile(r"(\w*remote|server|proxy_protocol)_addr|remote_host|client_ip")
_WORDS = re.compile(
    r"host|hostname|server_(name|protocol)|scheme|request_(method|id)|ssl_(cipher|protocol)|pid"
    r"|pipe|connection(_requests|_status)?|upstream_cache_status|remote_logname|type|elb"
)
_LONG_TEXTS = re.compile(r"request|http_(user_agent|referer|cookie)|time_local|time")


def template_pattern(template: Template) -> Pattern:
    """The pattern for a format of nginx or Apache.

    A variable named `_` stands for any text, and is not a field.
    """
    texts, variables = template
    steps = [Step(None, texts[0], log_match.EMPTY)]
    quoted = start_is_unsure = False
    for before, variable, after in zip(texts, variables, texts[1:], strict=False):
        quoted ^= before.count('"') % 2 == 1
        start_is_unsure &= not before.strip(" ")
        name = variable.name
        if name == "_":
            steps.append(Step(None, after, banned='"' if after else ""))
            continue
        flags = log_match.ESCAPES * quoted | log_match.NUMERIC * bool(_NUMBERS.fullmatch(name))
        if is_list := bool(_LISTS.fullmatch(name)) and not after.startswith((",", " :")):
            flags |= log_match.LIST
        if (is_address := _ADDRESSES.fullmatch(name)) and after == ":":
            flags |= log_match.ADDRESS
        is_word = bool(is_address or flags & log_match.NUMERIC or _WORDS.fullmatch(name))
        end_is_sure = bool(after.strip(" ") if after else _LONG_TEXTS.fullmatch(name))
        end_is_sure |= not after and before.endswith(_SEPARATORS)
        has_spaces = not is_word and end_is_sure and not start_is_unsure
        has_spaces |= " " in variable.example and not after.startswith(" ")
        start_is_unsure |= not (is_word or is_list or variable.example)
        banned = "" if has_spaces else " "
        if quoted:
            banned += '"'
        else:
            banned += before[-1] if before.endswith(_SEPARATORS) else '"'
        passes = variable.example.count(after[0]) if after else 0
        if name == "request" and not after.startswith(" "):  # Only its spaces are certain.
            passes = 0
        steps.append(Step(variable, after, flags, banned, passes))
    return steps


def delimited_pattern(names: Sequence[str], delimiter: str, *, quotes: bool) -> Pattern:
    """The pattern for fields with only `delimiter` between them, as in a W3C log."""
    flags = log_match.MAY_BE_QUOTED * quotes | log_match.PADDED * (delimiter == " ")
    texts = [*[delimiter] * (len(names) - 1), ""]
    return [
        Step(Variable(name, name), text, flags, delimiter + "\t")
        for name, text in zip(names, texts, strict=True)
    ]


def field_names(pattern: Pattern) -> set[str]:
    return {step.variable.name for step in pattern if step.variable}


def needed_patterns(patterns: Sequence[Pattern], names: Sequence[str]) -> Sequence[Pattern]:
    """Leave out the longer forms of a last pattern that ends in any text, if it has all `names`."""
    last = patterns[-1]
    start = last[:-2]
    is_start_of_all = all(pattern[: len(start)] == start for pattern in patterns)
    ends_in_any_text = last[-1] == Step(None, "")
    is_enough = is_start_of_all and ends_in_any_text and field_names(last).issuperset(names)
    return [last] if is_enough else patterns
