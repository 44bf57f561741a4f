"""What a container allows: how many cores, and where compiled code may be kept."""

import math
import os
import sys
import tempfile
from pathlib import Path


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, cpu_quota())), 1)


def cpu_quota(root: Path = Path("/")) -> float:
    """In cores: the least that this process's Linux control groups, or their parents, allow."""
    top, quotas = root / "sys/fs/cgroup", [math.inf]
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for part in (own, *own.parents):
            folder = top / controllers / part
            if controllers:
                fields = [_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
            else:
                fields = _read(folder / "cpu.max").split()
            if len(fields) == 2 and all(field.strip().isdigit() for field in fields):
                quotas.append(int(fields[0]) / int(fields[1]))
    return min(quotas)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def arrange_caches() -> None:
    """Numba, PyTensor and ArviZ fail if they cannot write under the home folder. Then they get a
    temporary one. A place that the user has set for any of them stays."""
    if os.name != "posix" or _is_writable(Path(os.path.expanduser("~"))):
        return
    folder, flags = _private_folder(), os.environ.get("PYTENSOR_FLAGS", "")
    for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME"):
        os.environ.setdefault(name, str(folder / name.lower()))
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder / 'pytensor'}".lstrip(",")
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _is_writable(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def _private_folder() -> Path:
    """Cached code is run, so a folder that someone else could have filled is never used."""
    folder = Path(tempfile.gettempdir(), f"bayes-vdmfpca-{os.getuid()}")
    try:
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="bayes-vdmfpca-"))
