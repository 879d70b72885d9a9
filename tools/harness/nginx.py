"""nginx on a loopback port, dealing requests to several servers in turn."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from urllib.parse import urlsplit

from harness.checks import CheckError
from harness.process import Background, free_port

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
def nginx(site: Path, upstreams: Iterable[str], port: int | None = None) -> Iterator[str]:
    """Gives its URL. In the file `site`, `@LISTEN@` stands for its address and `@NODE@` for each upstream's."""
    program = shutil.which("nginx", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if not program:
        raise CheckError("nginx is not installed")
    address = f"127.0.0.1:{port or free_port()}"
    nodes = [urlsplit(url).netloc for url in upstreams]
    lines: list[str] = []
    for line in site.read_text().replace("@LISTEN@", address).splitlines():
        lines += [line.replace("@NODE@", node) for node in nodes] if "@NODE@" in line else [line]

    with tempfile.TemporaryDirectory(prefix="keyward-nginx-") as name:
        folder = Path(name)
        # Started by root, the worker runs as nobody.
        folder.chmod(0o755)
        (folder / "nginx.conf").write_text(FRAME.substitute(site="\n".join(lines)))
        with Background([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], env={}, cwd=folder) as process:
            process.wait_for_log("start worker process ")
            yield f"http://{address}"
