"""Servers on 127.0.0.1: nginx, MinIO, and a small one of ours that counts and misbehaves."""

import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote

from tests.support.commands import wait_until

S3_KEY, S3_SECRET = "made-up-key", "made/up+secret"
MINIO = shutil.which("minio", path=f"{sys.prefix}/minio/bin:{os.environ['PATH']}")


def outside_settings():
    """The variables that could send a request anywhere else."""
    return [name for name in os.environ if re.match("AWS_|DASK_|.*_proxy$", name, re.IGNORECASE)]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(*command, **options):
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([os.fspath(word) for word in command], **quiet | options) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass
class Request:
    name: str
    query: str
    headers: dict
    sent: int = 0


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        self.server.connections.add(self)
        with suppress(ConnectionError):
            super().handle()
        self.server.connections.remove(self)

    def do_GET(self):
        server = self.server
        path, _, query = self.path.partition("?")
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(unquote(path[1:], errors="surrogateescape"), query, headers)
        server.requests.append(request)
        time.sleep(server.delay)
        fault = server.fault(request)
        file = server.root / request.name
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
        elif isinstance(fault, int) or not file.is_file():
            self._answer(fault if isinstance(fault, int) else 404, {"Content-Length": 0})
        else:
            with open(file, "rb") as opened:
                self._send(request, opened, fault)

    def _send(self, request, file, fault):
        status = os.fstat(file.fileno())
        size, code = status.st_size, 200
        headers = {
            "ETag": f'"{status.st_mtime_ns:x}-{size:x}"',
            "Last-Modified": formatdate(status.st_mtime, usegmt=True),
        } | self.server.headers
        start, end = 0, size
        if asked := re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("range", "")):
            start, end, code = int(asked[1]), min(int(asked[2]) + 1, size), 206
            if start >= size:
                self._answer(416, {"Content-Length": 0})
                return
            start += fault == "shifted"
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{size}"
        request.sent = (end - start + 1) // 2 if fault in ("cut", "short") else end - start
        headers["Content-Length"] = request.sent if fault == "short" else end - start
        self._answer(code, headers)
        if request.sent:
            self.connection.sendfile(file, start, request.sent)
        self.close_connection = fault == "cut"

    def _answer(self, code, headers):
        self.send_response(code)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()


class CountingServer(ThreadingHTTPServer):
    """It ignores If-Match. `fault` gives a request's status, or reset, cut, short or shifted."""

    request_queue_size = 128

    def __init__(self, root):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.root = Path(root)
        self.requests = []
        self.connections = set()
        self.delay = 0
        self.headers = {}
        self.fault = lambda request: None

    def url(self, name, login=""):
        return f"http://{login}127.0.0.1:{self.server_port}/{quote(os.fsencode(name))}"

    @property
    def sent(self):
        return sum(request.sent for request in self.requests)


@contextmanager
def counting(root):
    with CountingServer(root) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
            for handler in list(server.connections):
                with suppress(OSError):
                    handler.connection.shutdown(socket.SHUT_RDWR)
            wait_until(lambda: not server.connections)


_NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{plain};
        listen 127.0.0.1:{secure} ssl;
        ssl_certificate server.pem;
        ssl_certificate_key server.key;
        root {root};
        location /whole/ {{ alias {root}/; max_ranges 0; }}
        location /private/ {{ alias {root}/; auth_basic lab; auth_basic_user_file users; }}
        location ~ ^/moved(/.*) {{ return 302 $1; }}
    }}
}}
"""


@dataclass
class Nginx:
    """Serves a folder, and again below /whole, /moved and, to `examiner:pass/word`, /private."""

    http: str
    https: str
    certificate: Path


@contextmanager
def nginx(root, folder):
    plain, secure = free_port(), free_port()
    (folder / "nginx.conf").write_text(_NGINX.format(root=root, plain=plain, secure=secure))
    (folder / "users").write_text("examiner:{PLAIN}pass/word\n")
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
        " -keyout server.key -out server.pem"
    )
    subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)
    with running("nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"):
        wait_until(lambda: is_listening(secure))
        yield Nginx(
            f"http://127.0.0.1:{plain}", f"https://127.0.0.1:{secure}", folder / "server.pem"
        )


class Minio:
    """Has the bucket `lab`."""

    def __init__(self, endpoint):
        self.endpoint = endpoint
        self.environment = {
            "AWS_ACCESS_KEY_ID": S3_KEY,
            "AWS_SECRET_ACCESS_KEY": S3_SECRET,
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_METADATA_ENDPOINT": endpoint,
        }

    def curl(self, key, *arguments):
        signed = "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", f"{S3_KEY}:{S3_SECRET}"
        payload = "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"
        url = f"{self.endpoint}/lab/{quote(key)}"
        command = ["curl", "-q", "-sf", "--noproxy", "*", *signed, *payload, *arguments, url]
        return subprocess.run(command, capture_output=True).returncode == 0

    def put(self, key, path):
        """Stores a file, or all that is in a folder, and returns its URL."""
        if path.is_dir():
            for each in path.iterdir():
                self.put(f"{key}/{each.name}", each)
        else:
            assert self.curl(key, "-X", "PUT", "--data-binary", f"@{path}"), key
        return f"s3://lab/{quote(key)}"


@contextmanager
def minio(folder):
    port = free_port()
    settings = {"MINIO_ROOT_USER": S3_KEY, "MINIO_ROOT_PASSWORD": S3_SECRET, "HOME": str(folder)}
    settings |= dict.fromkeys(("MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"), "off")
    with running(MINIO, "server", folder / "data", "--address", f"127.0.0.1:{port}", env=settings):
        server = Minio(f"http://127.0.0.1:{port}")
        wait_until(lambda: is_listening(port) and server.curl("", "-X", "PUT"), 120)
        yield server
