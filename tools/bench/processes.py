"""The memory of a process together with all its descendants."""

from pathlib import Path


def peak_mb(pid: int) -> float:
    """The sum of each process's peak."""
    return _total_mb(pid, "VmHWM")


def resident_mb(pid: int) -> float:
    return _total_mb(pid, "VmRSS")


def _total_mb(root: int, measure: str) -> float:
    parents, kibibytes = {}, {}
    for status in Path("/proc").glob("[0-9]*/status"):
        try:
            fields = dict(line.split(":", 1) for line in status.read_text(errors="replace").splitlines())
        except OSError:
            continue
        pid = int(fields["Pid"])
        parents[pid], kibibytes[pid] = int(fields["PPid"]), int(fields.get(measure, "0 kB").split()[0])
    total, generation = 0, [root]
    while generation:
        total += sum(kibibytes[pid] for pid in generation)
        generation = [pid for pid, parent in parents.items() if parent in generation]
    return total * 1024 / 1e6
