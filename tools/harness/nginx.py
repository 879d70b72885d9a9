"""nginx on a loopback port, dealing requests to several servers in turn."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from urllib.parse import urlsplit

from tools.harness.checks import CheckError
from tools.harness.process import Background, free_port

SITE = Path(__file__).resolve().parents[2] / "deploy/nginx.conf"
SAMPLE_NODE = "127.0.0.1:8080"

# One worker, since each has a turn of its own. The paths replace those compiled in, which need root.
# X-Upstream tells a check which servers a request was offered to.
FRAME = Template("""
daemon off;
worker_processes 1;
pid nginx.pid;
error_log stderr notice;
events { worker_connections 4096; }
http {
    access_log off;
    add_header X-Upstream $$upstream_addr always;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    $site
}
""")


@contextmanager
def nginx(upstreams: Iterable[str], port: int | None = None) -> Iterator[str]:
    """Runs the configuration that the docs recommend, without its TLS, and gives its URL."""
    program = shutil.which("nginx", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if not program:
        raise CheckError("nginx is not installed")
    address = f"127.0.0.1:{port or free_port()}"
    nodes = [urlsplit(url).netloc for url in upstreams]
    lines: list[str] = []
    for line in SITE.read_text().replace("443 ssl", address).splitlines():
        if SAMPLE_NODE in line:
            lines += [line.replace(SAMPLE_NODE, node) for node in nodes]
        elif "ssl_" not in line:
            lines.append(line)

    with tempfile.TemporaryDirectory(prefix="keyward-nginx-") as name:
        folder = Path(name)
        # Started by root, the worker runs as nobody.
        folder.chmod(0o755)
        (folder / "nginx.conf").write_text(FRAME.substitute(site="\n".join(lines)))
        with Background([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], env={}, cwd=folder) as process:
            process.wait_for_log("start worker process ")
            yield f"http://{address}"
