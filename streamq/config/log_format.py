"""Parses the setting `log_format`: nginx's `log_format`, Apache's `LogFormat`, or `#Fields:`."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

W3C_FIELDS = "#Fields:"


class Variable(NamedTuple):
    """A field of a log line."""

    name: str
    spelling: str
    """How the format writes it, such as `$status` or `%>s`."""
    example: str = ""
    """Its text in some line, if it always has the same punctuation, as a time does."""


class Template(NamedTuple):
    """A line's format: `texts[0]`, `variables[0]`, `texts[1]` and so on, ending with a text."""

    texts: list[str]
    """The fixed text. Only the first and the last may be empty."""
    variables: list[Variable]


_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NGINX_DIRECTIVE = re.compile(r"log_format\s+\S+\s+(?:escape=\w+\s+)?(.*)", re.S)
_NGINX_PIECES = re.compile(rf"(?:escape=\w+\s+)?((?='){_QUOTED}(?:\s+{_QUOTED})*)\s*;?", re.S)
_APACHE_DIRECTIVE = re.compile(rf"(?i:LogFormat|CustomLog\s+\S+)\s+({_QUOTED})(?:\s+\S+)*", re.S)
_ONE_STRING = re.compile(r'("(?:[^"\\]|\\.)*\s(?:[^"\\]|\\.)*")(?:\s+[\w-]+)?\s*;?', re.S)
_NGINX_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_APACHE_VARIABLE = re.compile(r"%[<>!\d,]*(?:\{([^}]*)\})?[<>]?(\^\w\w|.|$)")
_MOMENT = datetime(2026, 12, 31, 23, 59, 59, tzinfo=UTC)
_EXAMPLES = {
    "time_local": "31/Dec/2026:23:59:59 +0000",
    "time_iso8601": "2026-12-31T23:59:59+00:00",
    "request": "GET / HTTP/1.1",
}
_APACHE_NAMES = {
    **{"a": "remote_addr", "A": "server_addr", "h": "remote_host", "l": "remote_logname"},
    **{"u": "remote_user", "r": "request", "m": "request_method", "U": "uri", "q": "query_string"},
    **{"H": "server_protocol", "s": "status", "b": "body_bytes_sent", "B": "body_bytes_sent"},
    **{"I": "bytes_received", "O": "bytes_sent", "S": "bytes_transferred", "^FB": "first_byte_us"},
    **{"D": "duration_us", "T": "duration_s", "v": "server_name", "V": "host", "p": "server_port"},
    **{"P": "pid", "f": "request_filename", "k": "keepalive_requests", "L": "log_id"},
    **{"R": "handler", "X": "connection_status"},
}
_APACHE_PREFIXES = {
    **{"i": "http_", "o": "sent_http_", "C": "cookie_", "e": "env_", "n": "note_"},
    **{"x": "", "c": "ssl_", "^ti": "trailer_", "^to": "sent_trailer_", "T": "duration_"},
}


def parse_log_format(text: str) -> Template:
    """Parse a whole directive, its quoted strings, or the bare format.

    Raises `ValueError` if it is not a format of nginx or Apache.
    """
    text = _unquote(re.sub(r"\\\r?\n", "", text).strip()).rstrip("\n")
    if "\n" in text:
        raise ValueError("a record must be one line; paste the whole directive, with its quotes")
    template = _parse_nginx(text) if _NGINX_VARIABLE.search(text) else _parse_apache(text)
    if not template.variables:
        raise ValueError(
            "it has no variable such as $request_time or %D; paste the format from the server's "
            "config, in single quotes so that the shell leaves it alone"
        )
    return _join_neighbors(template)


def parse_w3c_fields(line: str) -> list[str]:
    """Return the names in a `#Fields:` line."""
    return line.removeprefix(W3C_FIELDS).replace(",", " ").split()


def _unquote(text: str) -> str:
    """Remove the directive and its quotes, if they are there, and replace the escapes."""
    for form in _NGINX_DIRECTIVE, _NGINX_PIECES, _APACHE_DIRECTIVE, _ONE_STRING:
        if match := form.fullmatch(text):
            pieces = re.findall(rf"({_QUOTED})|#.*|;[\s\S]*|([^\s;]+)", match[1])
            text = "".join(quoted[1:-1] + bare for quoted, bare in pieces)
            break
    escapes = {"t": "\t", "n": "\n"}
    return re.sub(r"""\\(["'\\tn])""", lambda match: escapes.get(match[1], match[1]), text)


def _parse_nginx(text: str) -> Template:
    names = [braced or bare for braced, bare in _NGINX_VARIABLE.findall(text)]
    variables = [Variable(name, f"${name}", _EXAMPLES.get(name, "")) for name in names]
    return Template(_NGINX_VARIABLE.split(text)[::3], variables)


def _parse_apache(text: str) -> Template:
    texts, variables, end = [""], [], 0
    for match in _APACHE_VARIABLE.finditer(text):
        texts[-1] += text[end : match.start()]
        end = match.end()
        if match[0] == "%%":
            texts[-1] += "%"
        elif match[2] == "t" and not match[1]:  # Apache writes the brackets itself.
            variables.append(Variable("time_local", match[0], _EXAMPLES["time_local"]))
            texts[-1:] = [texts[-1] + "[", "]"]
        else:
            variables.append(_apache_variable(match[0], match[1] or "", match[2]))
            texts.append("")
    texts[-1] += text[end:]
    return Template(texts, variables)


def _apache_variable(spelling: str, argument: str, letter: str) -> Variable:
    if letter == "t":
        pattern = re.sub(r"^(begin|end):", "", argument)
        return Variable("time", spelling, _MOMENT.strftime(pattern) if "%" in pattern else "0")
    suffix = re.sub(r"\W", "_", argument.lower())
    if argument and letter in _APACHE_PREFIXES:
        return Variable(_APACHE_PREFIXES[letter] + suffix, spelling)
    if letter not in _APACHE_NAMES:
        raise ValueError(f"{spelling!r} is not a variable of Apache's LogFormat")
    name = _APACHE_NAMES[letter]
    return Variable(f"{suffix}_{name}" if suffix else name, spelling, _EXAMPLES.get(name, ""))


def _join_neighbors(template: Template) -> Template:
    """Make one variable of those with no text between them, and of the pieces of one time."""
    texts, variables = template.texts[:1], template.variables[:1]
    for between, variable in zip(template.texts[1:-1], template.variables[1:], strict=True):
        last = variables[-1]
        spelling = last.spelling + between + variable.spelling
        if _continues_time(last, between, variable):
            variables[-1] = Variable("time", spelling, last.example + between + variable.example)
        elif not between:
            variables[-1] = Variable(f"{last.name}+{variable.name}", spelling)
        else:
            texts.append(between)
            variables.append(variable)
    return Template([*texts, template.texts[-1]], variables)


def _continues_time(last: Variable, between: str, variable: Variable) -> bool:
    """Whether `variable` is a further piece of Apache's time `last`, and not a second time."""
    is_whole = re.search(r"%[YyFDcs]|[{:][mu]?sec\}", variable.spelling)
    both_times = last.name == variable.name == "time" and bool(last.example)
    return both_times and len(between) < 2 and not is_whole
