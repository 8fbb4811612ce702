"""A fake Schema Registry on loopback."""

import json
import os
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import patch
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient


class FakeRegistryHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject, schemas = unquote(self.path.split("/")[2].split("?")[0]), self.server.schemas
        known = [s for s in schemas if (s["subject"], s["schema"]) == (subject, body["schema"])]
        if not known:
            number = len(schemas) + 1
            ids = {"id": number, "version": number, "guid": str(uuid.UUID(int=number))}
            schemas.append({**body, **ids, "subject": subject})
        self.answer(200, (known or schemas)[-1])

    def do_GET(self):
        self.server.authorization = self.headers["Authorization"]
        if self.server.failure:
            return self.answer(self.server.failure, {"message": "no"})
        url = urlsplit(self.path)
        self.server.paths.append(url.path)
        if self.server.not_found(url.path):
            status = self.server.not_found_status
            return self.answer(status, {"error_code": status, "message": "No such route"})
        for schema in self.server.schemas:
            if url.path.split("/")[-1] in (str(schema["id"]), schema["guid"]):
                serialized = "serialized" in url.query and self.server.serializes(url.path)
                source = schema.get("schemaType") == "PROTOBUF" and not serialized
                return self.answer(200, {**schema, "schema": "syntax = ..."} if source else schema)
        return self.answer(404, {"error_code": 40403, "message": "Schema not found"})

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def fake_registry():
    with (
        patch.dict(os.environ, no_proxy="127.0.0.1"),
        HTTPServer(("127.0.0.1", 0), FakeRegistryHandler) as server,
    ):
        server.schemas, server.failure, server.paths = [], None, []
        server.not_found, server.serializes = lambda _: False, lambda _: True
        server.not_found_status = 404
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.client = SchemaRegistryClient({"url": server.url})
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def register(registry, text, schema_type):
    """Register a schema, and return the prefix of its messages."""
    return b"\0" + registry.client.register_schema("any", Schema(text, schema_type)).to_bytes(4)
