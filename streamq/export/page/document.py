"""Assembles the page as one HTML document, with its style and scripts inline.

Its Content-Security-Policy forbids any other script, style or outside resource.
"""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files

_SCRIPTS = (
    *("dom", "format", "words", "chart", "charts", "cards"),
    *("decisions", "failures", "health", "incidents", "all_series", "pickers", "sources"),
)


def render_document(data: object = None) -> bytes:
    """Return the HTML document.

    Without `data`, the page fetches its data from the server that served it. With `data`, the data
    is embedded and the page may make no requests.
    """
    embedded = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "policy": content_security_policy(live=data is None),
        "style": _style(),
        "script": _script(),
    }
    return _asset("page.html").format(**parts, data=embedded).encode()


def content_security_policy(*, live: bool) -> str:
    """Return the page's Content-Security-Policy.

    It requires Trusted Types, so that any attempt to write a string as markup is an error.
    """
    return (
        f"default-src 'none'; script-src {_hash_source(_script())}; "
        f"style-src {_hash_source(_style())}; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
        + ("; connect-src 'self'" if live else "")
    )


def _script() -> str:
    return '"use strict";\n' + "\n".join(_asset(f"{name}.js") for name in (*_SCRIPTS, "app"))


def _style() -> str:
    return _asset("page.css")


@cache
def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
