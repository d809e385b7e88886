"""A publisher of weights on loopback."""

import contextlib
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REVISION = "1" * 40


class _Handler(BaseHTTPRequestHandler):
    """Serves any path, with the headers that the Hugging Face client wants."""

    def do_HEAD(self):
        self.server.requests += 1
        self.server.logins.append(self.headers["Authorization"])
        self.server.may_answer.wait()
        self.send_response(self.server.status)
        for header in self.server.headers.items():
            self.send_header(*header)
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def file_server(content):
    """Set its `status` or `body` for a fault, and clear `may_answer` for silence."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.status, server.body, server.requests, server.logins = 200, content, 0, []
        server.url, server.sha256 = (
            f"http://127.0.0.1:{server.server_port}",
            hashlib.sha256(content).hexdigest(),
        )
        server.headers = {
            "Content-Length": len(content),
            "ETag": f'"{server.sha256}"',
            "X-Repo-Commit": REVISION,
        }
        server.may_answer = threading.Event()
        server.may_answer.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.may_answer.set()
            server.shutdown()
