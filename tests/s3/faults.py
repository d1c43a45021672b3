"""faults.py PORT GATEWAY-PORT: passes requests to the gateway, with faults.

A request for /faults/KIND/METHOD/COUNT spoils the next COUNT requests of that
method, and is answered with the number of faults that the last order had left.
"""

import http.client
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REFUSALS = {
    "internal": (500, "InternalError"),
    "slow-down": (503, "SlowDown"),
    "throttle": (429, "TooManyRequests"),
    "timeout": (400, "RequestTimeout"),
    "denied": (403, "AccessDenied"),
    "redirect": (307, "TemporaryRedirect"),
}

HOP_HEADERS = ("connection", "content-length", "transfer-encoding")

lock = threading.Lock()
order = {"kind": "", "method": "", "left": 0}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self, status, body, headers=(), length=None):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in HOP_HEADERS:
                self.send_header(name, value)
        self.send_header("Content-Length", length or len(body))
        self.end_headers()
        self.wfile.write(body)

    def refuse(self, status, code):
        # As Amazon does, it echoes what identifies the caller.
        body = (f"<Error><Code>{code}</Code><Message>"
                f"{self.headers['Authorization']}</Message></Error>")
        self.answer(status, body.encode(), [("Location", self.path)])

    def take_order(self):
        kind, method, count = self.path.split("/")[2:]
        with lock:
            left = order["left"]
            order.update(kind=kind, method=method, left=int(count))
        self.answer(200, str(left).encode())

    def take_fault(self):
        with lock:
            if order["left"] and order["method"] in (self.command, "ANY"):
                order["left"] -= 1
                return order["kind"]
        return None

    def forward(self, body):
        gateway = http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]))
        gateway.request(self.command, self.path, body or None,
                        dict(self.headers))
        reply = gateway.getresponse()
        result = reply.status, reply.read(), reply.getheaders()
        gateway.close()
        return result

    def serve(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        if self.path.startswith("/faults/"):
            return self.take_order()
        fault = self.take_fault()
        if fault in REFUSALS:
            return self.refuse(*REFUSALS[fault])
        if fault == "no-conditions" and (
                "If-Match" in self.headers or "If-None-Match" in self.headers):
            return self.refuse(501, "NotImplemented")
        if fault == "flip":
            body = bytes([body[0] ^ 1]) + body[1:]
        if fault == "no-range":
            del self.headers["Range"]

        status, body, headers = self.forward(body)
        length = None
        if fault == "lose-answer":
            self.close_connection = True
            return None
        if fault == "cut":
            self.close_connection = True
            length, body = len(body), body[:len(body) // 2]
        if fault == "bad-xml":
            body = body[:len(body) // 2]
        if fault == "endless":
            body = re.sub(b"<IsTruncated>false</IsTruncated>",
                          b"<IsTruncated>true</IsTruncated>"
                          b"<NextContinuationToken>0</NextContinuationToken>",
                          body)
        return self.answer(status, body, headers, length)

    do_GET = do_PUT = do_DELETE = serve


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, client_address)


Server(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
