"""A webhook's sender, and a subscription's receiver. They sign without the product's code."""

import base64
import hmac
import json
import queue
import threading
import time
import uuid
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from stack.process import HOST
from tests.support.client import Client, ok, unique


def signature(secret, message_id, timestamp, body):
    key = base64.b64decode(secret.removeprefix("whsec_"))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return "v1," + base64.b64encode(digest).decode()


class Sender:
    """Posts events with no API key."""

    def __init__(self, api, table=None, **filters):
        self.api, self.table = api, table or unique("t")
        created = ok(api.post("/v1/webhooks", json={"table": self.table, **filters}))
        self.url, self.secret, self.path = created["url"], created["secret"], f"/v1/webhooks/{created['id']}"

    def post(self, body, headers):
        with Client(self.api.base_url.port) as stranger:
            return stranger.post(self.url, content=body, headers=headers)

    def headers(self, body, id=None, secret=None, age=0):
        id, timestamp = id or uuid.uuid4().hex, int(time.time()) - age
        signed = signature(secret or self.secret, id, timestamp, body)
        return {"webhook-id": id, "webhook-timestamp": str(timestamp), "webhook-signature": signed}

    def send(self, event, **signing):
        body = event if isinstance(event, bytes) else json.dumps(event).encode()
        return self.post(body, self.headers(body, **signing))

    def put(self, batch, rows, **signing):
        return ok(self.send({"batch": batch, "rows": rows}, **signing))

    def delete(self, batch, **signing):
        return ok(self.send({"batch": batch, "delete": True}, **signing))

    def batches(self):
        return {
            each["name"]: each["rows"] for each in ok(self.api.get(f"/v1/tables/{self.table}"))["batches"]
        }

    def log(self):
        return ok(self.api.get(f"{self.path}/deliveries", params={"limit": 1000}))["items"]


@dataclass
class Received:
    path: str
    headers: dict
    body: bytes
    time: float

    @property
    def event(self):
        return json.loads(self.body)

    def is_signed_with(self, secret):
        id, timestamp = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        return signature(secret, id, timestamp, self.body) in self.headers["webhook-signature"].split()


class Receiver(ThreadingHTTPServer):
    """Gives the `replies`, each a status and headers, and then 204s. It holds them while `open` is clear."""

    def __init__(self):
        super().__init__((HOST, 0), _Handler)
        self.url = f"http://{HOST}:{self.server_port}/hook"
        self.replies, self.requests, self.open = [], queue.Queue(), threading.Event()
        self.open.set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def next(self):
        return self.requests.get(timeout=40)

    def handle_error(self, *_):
        """A sender that was killed has hung up."""

    def __exit__(self, *_):
        self.open.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        status, extra = self.server.replies.pop(0) if self.server.replies else (204, {})
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.requests.put(Received(self.path, headers, body, time.monotonic()))
        self.server.open.wait()
        self.send_response(status)
        for name, value in {"content-length": "0", **extra}.items():
            self.send_header(name, value)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass
