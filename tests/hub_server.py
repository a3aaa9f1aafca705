"""A stand-in for the Hugging Face Hub and a plain file host, on loopback."""

import hashlib
import json
import re
import threading
import urllib.request
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import huggingface_hub

COMMIT = "c0ffee" + "0" * 34
API = re.compile(
    r"/api/(models|datasets)/([^/]+/[^/]+)(?:/(revision|tree|paths-info)/[^/]+/?(.*))?"
)
FILE = re.compile(r"/(?:datasets/)?([^/]+/[^/]+)/resolve/[^/]+/(.+)")


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repositories: dict[str, dict[str, bytes]] = {}
        self.gated: set[str] = set()
        self.plain_files: dict[str, bytes] = {}
        self.requests: list[str] = []
        self.busy: dict[str, list[int]] = {}  # The statuses to give first, by part of a path.


def entries(files):
    folders = {name[: match.start()] for name in files for match in re.finditer("/", name)}
    listed = [
        {"type": "directory", "path": name, "oid": "0", "size": 0} for name in sorted(folders)
    ]
    return listed + [
        {"type": "file", "path": n, "oid": "0", "size": len(c)} for n, c in files.items()
    ]


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        self.server.requests.append(self.path)

    def reply(self, body, status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        if span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")):
            body, status = body[int(span[1]) : int(span[2] or len(body)) + 1], 206
        self.send_response(status)
        for name, value in (
            headers | {"Content_Length": len(body), "X_Repo_Commit": COMMIT}
        ).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def refuse(self, status, code):
        self.reply({"error": code}, status, X_Error_Code=code)

    def do_GET(self):
        path, hub = unquote(urlsplit(self.path).path), self.server
        api, file = API.fullmatch(path), FILE.fullmatch(path)
        repository = api[2] if api else file and file[1]
        files = hub.repositories.get(repository)
        if statuses := next((left for part, left in hub.busy.items() if part in path), None):
            self.reply(b"busy", statuses.pop(0), Retry_After=0)
        elif path in hub.plain_files:
            self.reply(hub.plain_files[path])
        elif files is None:
            self.refuse(404, "RepoNotFound")
        elif api:
            self.answer_api(repository, files, api[3], api[4])
        elif repository in hub.gated:
            self.refuse(401, "GatedRepo")
        elif file[2] in files:
            self.reply(files[file[2]], ETag=f'"{hashlib.sha256(files[file[2]]).hexdigest()}"')
        else:
            self.refuse(404, "EntryNotFound")

    do_HEAD = do_POST = do_GET

    def answer_api(self, repository, files, action, folder):
        if action == "paths-info":
            asked = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["paths"]
            self.reply([entry for entry in entries(files) if entry["path"] in asked])
        elif action == "tree":
            inside = [e for e in entries(files) if e["path"].startswith(f"{folder}/".lstrip("/"))]
            if "recursive=true" not in self.path.lower():
                inside = [e for e in inside if e["path"].rpartition("/")[0] == folder]
            self.reply(inside) if inside else self.refuse(404, "EntryNotFound")
        else:
            siblings = [{"rfilename": name} for name in files]
            gated = "auto" if repository in self.server.gated else False
            self.reply({"id": repository, "sha": COMMIT, "gated": gated, "siblings": siblings})


@contextmanager
def serving(patch, folder):
    """Start a Hub, and send to it the requests of this process and of those that it starts."""
    with Hub() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        environment = {
            "BRAHMIC_VERIFY_CACHE": folder / "cache",
            "HF_ENDPOINT": server.url,
            "HF_HOME": folder / "hf",
            "HF_HUB_CACHE": folder / "hf" / "hub",
            "HF_HUB_OFFLINE": 0,
            "HF_HUB_DISABLE_TELEMETRY": 1,
            "HF_UPDATE_DOWNLOAD_COUNTS": 0,
            # `datasets` also asks a host of its own naming; as a proxy we get that request too.
            **dict.fromkeys(["http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY"], server.url),
            **dict.fromkeys(["no_proxy", "NO_PROXY"], ""),
        }
        for name, value in environment.items():
            patch.setenv(name, str(value))
        redirect_the_imported_clients(patch, server.url, folder / "hf")
        forget_the_proxies()
        yield server
        forget_the_proxies()
        server.shutdown()


def redirect_the_imported_clients(patch, url, home):
    """Set what `huggingface_hub` and `datasets` took from the environment when imported."""
    file_url = url + "/{repo_id}/resolve/{revision}/{filename}"
    for name, value in {
        "huggingface_hub.constants.ENDPOINT": url,
        "huggingface_hub.constants.HUGGINGFACE_CO_URL_TEMPLATE": file_url,
        "huggingface_hub.constants.HF_HUB_CACHE": str(home / "hub"),
        "huggingface_hub.constants.HF_TOKEN_PATH": str(home / "token"),
        "huggingface_hub.constants.HF_HUB_OFFLINE": False,
        "huggingface_hub.constants.HF_HUB_DISABLE_TELEMETRY": True,
        "huggingface_hub.hf_api.api.endpoint": url,
        "datasets.config.HF_ENDPOINT": url,
        "datasets.config.HF_DATASETS_CACHE": home / "datasets",
        "datasets.config.HF_HUB_OFFLINE": False,
        "datasets.config.HF_UPDATE_DOWNLOAD_COUNTS": False,
    }.items():
        patch.setattr(name, value)


def forget_the_proxies():
    """Have each HTTP client read them from the environment again."""
    huggingface_hub.close_session()
    urllib.request.install_opener(None)
