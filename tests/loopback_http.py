"""A web server on loopback that serves a folder, and fails on request."""

import gc
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers.get("Authorization")))
        path, _, query = self.path.partition("?")
        file = server.folder / unquote(path).lstrip("/")
        span = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if server.credential not in (None, query, self.headers.get("Authorization")):
            return self._send(403, f"{query} {self.headers}".encode())  # echoes, as S3 does
        if fault := server.faults.get(path):
            return self._send(*(fault if isinstance(fault, tuple) else (fault, self.path.encode())))
        file = server.aliases.get(self.path, file)
        if file.is_dir():
            return self._send(200, b"<!DOCTYPE HTML><html>A listing</html>")
        if not file.is_file():
            return self._send(404, b"")
        data = file.read_bytes()
        if not (span and server.serves_ranges):
            return self._send(200, data)
        start = int(span[1]) if span[1] else max(len(data) - int(span[2]), 0)
        stop = min(int(span[2]) + 1, len(data)) if span[1] and span[2] else len(data)
        if start >= len(data):
            return self._send(416, b"")
        return self._send(206, data[start:stop], f"bytes {start}-{stop - 1}/{len(data)}")

    def _send(self, status, body, content_range=None):
        self.server.bytes_sent += len(body)
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Last-Modified", self.date_time_string(0))  # a bucket's client needs both
        self.send_header("ETag", '"0"')
        if content_range:
            self.send_header("Content-Range", content_range)
        self.end_headers()
        self.wfile.write(body[: self.server.hangs_up_after])
        self.close_connection |= self.server.hangs_up_after is not None

    def log_message(self, *args):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 64
    credential = None  # a query string or an Authorization header that every request needs
    serves_ranges = True
    bytes_sent = 0
    hangs_up_after = None  # so many bytes of each answer

    def handle_error(self, request, client_address):
        pass  # a client may hang up once it has the bytes that it wants


@contextmanager
def serve(folder):
    """The server has `url`, and `faults`, a dict from a path to the status to answer with.

    A fault may be a status and a body. `aliases` maps a path and query, as sent, to a file.
    `requests` lists each of those with its Authorization header.
    """
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.faults = folder, {}
        server.aliases, server.requests = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        # h5py holds its lock while it waits for us, and freeing one of its objects needs that lock.
        gc.disable()
        try:
            yield server
        finally:
            gc.enable()
            server.shutdown()
