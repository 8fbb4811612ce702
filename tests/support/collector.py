"""The real OpenTelemetry Collector, and a web app that the real SDK instruments."""

import gzip
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from socketserver import ThreadingMixIn
from urllib.error import HTTPError
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import yaml
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.instrumentation.wsgi import OpenTelemetryMiddleware
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

from tests.support.go_tools import go_tool
from tests.support.processes import TIMEOUT, Process, free_port, http_get, is_listening


@contextmanager
def collector(config, *flags):
    """Runs it with an OTLP/HTTP receiver on loopback, whose address is its `url`."""
    port = free_port()
    receivers = {"otlp": {"protocols": {"http": {"endpoint": f"127.0.0.1:{port}"}}}}
    service = config["service"] | {"telemetry": {"metrics": {"level": "none"}}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config | {"receivers": receivers, "service": service}))
        with Process([go_tool("otelcol"), "--config", f"file:{path}", *flags]) as process:
            process.wait_for(lambda: is_listening(port), "the Collector")
            process.url = f"http://127.0.0.1:{port}"
            yield process


def post(url, body, *, packed=False, context=None, method="POST", **headers):
    """Return the status, the headers and the body of the answer."""
    headers = {"Content_Type": "application/x-protobuf"} | headers
    headers |= {"Content_Encoding": "gzip"} if packed else {}
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    request = urllib.request.Request(
        url, gzip.compress(body) if packed else body, headers, method=method
    )
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    try:
        response = urllib.request.build_opener(*handlers).open(request, timeout=TIMEOUT)
    except HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read()


class _Server(ThreadingMixIn, WSGIServer):
    request_queue_size = 64


class _Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def web_app(endpoint, version, seconds, **exporter):
    """Serves /cart/USER and /pay/USER, which takes `seconds`. It fails for the user `broken`."""
    provider = TracerProvider(
        resource=Resource.create({"service.name": "shop", "service.version": version})
    )
    provider.add_span_processor(
        BatchSpanProcessor(OTLPSpanExporter(f"{endpoint}/v1/traces", **exporter))
    )

    def app(environment, start_response):
        _, route, user = environment["PATH_INFO"].split("/")
        trace.get_current_span().set_attributes({"http.route": f"/{route}/:user", "user.id": user})
        with provider.get_tracer("shop").start_as_current_span("query"):
            time.sleep(seconds)
        start_response("500 Broken" if user == "broken" else "200 OK", [])
        return [b""]

    traced = OpenTelemetryMiddleware(app, tracer_provider=provider)
    server = make_server("127.0.0.1", 0, traced, _Server, _Quiet)
    threading.Thread(target=server.serve_forever, args=[0.05]).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
        provider.shutdown()


def visit(urls):
    def get(url):
        try:
            http_get(url)
        except HTTPError as error:
            error.close()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(get, urls))
