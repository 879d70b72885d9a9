"""Confines the fuzzer and its server to a private loopback, because generated requests contain URLs and host names."""

import os
import socket
import subprocess
import sys
import tempfile

HOME_PREFIX = "keyward-fuzz-"


def is_isolated() -> bool:
    # Checks the network interfaces too, so that an environment variable alone cannot fake isolation.
    return HOME_PREFIX in os.environ.get("HOME", "") and [name for _, name in socket.if_nameindex()] == ["lo"]


def run_isolated() -> int:
    """Runs this command again in a new network namespace, with a cleared environment and an empty home."""
    if HOME_PREFIX in os.environ.get("HOME", ""):
        sys.exit("the new network namespace has more than loopback, so nothing was sent")
    with tempfile.TemporaryDirectory(prefix=HOME_PREFIX) as home:
        env = {
            "HOME": home,
            "TMPDIR": home,
            "HYPOTHESIS_STORAGE_DIRECTORY": home,
            "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
            "PYTHONHASHSEED": "0",
            "PYTHONUTF8": "1",
        }
        namespace = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        with subprocess.Popen([*namespace, sys.executable, *sys.orig_argv[1:]], env=env) as child:
            try:
                return child.wait()
            finally:
                child.terminate()
