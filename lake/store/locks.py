"""Who is at work in a lake: any number of writers, or one job that deletes.

A job first lays down its claim, an empty file, and then looks for others. Of two that come at once, at least one
sees the other, on a disk and in an object store alike. A claim ends with its process, or, where that cannot be seen,
when its heartbeat stops. Whoever finds it so deletes it, and its holder can then commit no more.
"""

import errno
import os
import random
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.root import listing

Job = Literal["write", "vacuum", "forget", "repair"]

LEASE_S = 60.0
PATIENCE_S = 10.0
_BEATS_PER_LEASE = 6
_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


class _Claim(NamedTuple):
    """All of it is in the file's name, since an empty file can be made even on a full disk."""

    job: str
    host: str
    processes: str
    """Equal for two processes that can see each other's ids."""
    pid: str
    token: str

    def __str__(self) -> str:
        return ",".join(self)


@dataclass(frozen=True)
class Lease:
    _file: Location

    def check(self) -> None:
        """Call this between opening a log and committing to it: whoever took over has since moved that log on."""
        if not self._file.exists():
            raise KinelakeError(
                f"This job gave no sign of life for {LEASE_S:g} s, and another took over the lake. What was finished "
                "is kept; run the command again."
            )


@contextmanager
def lock(root: Location, job: Job) -> Iterator[Lease]:
    folder = root / "locks"
    host = quote(socket.gethostname()[:64], safe="")
    claim = _Claim(job, host, _process_space(), str(os.getpid()), os.urandom(6).hex())
    file = folder / f"{claim}.claim"
    try:
        deadline = time.monotonic() + PATIENCE_S
        while rival := _try(folder, claim):
            file.delete()
            if time.monotonic() > deadline:
                raise KinelakeError(_refusal(root, rival))
            time.sleep(random.uniform(0.05, 0.3))
        if not root.remote:
            _require_hard_links(root, file, folder / f"{claim}.link")
        # A file of its own, so that a late beat cannot bring back a claim that was deleted.
        with _heartbeat(folder / f"{claim}.beat"):
            yield Lease(file)
    finally:
        file.delete()


def at_work(root: Location) -> set[str]:
    """The jobs that hold a lock now. It writes nothing, so it goes by this machine's clock."""
    return {
        claim.job for claim, last_ns in _claims(root / "locks").items() if _is_alive(claim, time.time_ns() - last_ns)
    }


def _claims(folder: Location) -> dict[_Claim, int]:
    """Each with the time of its last sign of life."""
    seen_ns: dict[_Claim, int] = {}
    for file in listing(folder):
        if len(parts := file.path.rpartition(".")[0].split(",")) == len(_Claim._fields):
            seen_ns[_Claim(*parts)] = max(file.modified_ns, seen_ns.get(_Claim(*parts), 0))
    return seen_ns


def _is_alive(claim: _Claim, silent_ns: int) -> bool:
    return silent_ns < LEASE_S * 1e9 and not (claim.processes == _process_space() and has_ended(int(claim.pid)))


def _try(folder: Location, own: _Claim) -> _Claim | None:
    """Lay down the claim, clear away those of the dead, and return one that stands in the way."""
    (folder / f"{own}.claim").write(b"")
    seen_ns = _claims(folder)
    # The store's own clock, since two machines' may differ.
    now_ns = seen_ns.pop(own)
    for claim, last_ns in seen_ns.items():
        if own.job == claim.job == "write":
            continue
        if _is_alive(claim, now_ns - last_ns):
            return claim
        for ending in ("claim", "beat", "link"):
            with suppress(FileNotFoundError):  # Another job cleared it just now.
                (folder / f"{claim}.{ending}").delete()
    return None


def _require_hard_links(root: Location, file: Location, link: Location) -> None:
    """Delta commits by making one. Found out later, that would stop a job after its work, or halfway through upkeep."""
    try:
        file.link(link)
    except OSError as error:
        if error.errno in _NO_LINKS:  # Any other fault, such as a full disk, must not keep `vacuum` from making room.
            raise UsageError(
                f"{root} is on a disk without hard links, as exFAT, FAT32 and many network shares are. A lake can be "
                "read there, but not written. Keep it on the computer's own disk, or at an s3:// address."
            ) from error
    link.delete()


@contextmanager
def _heartbeat(file: Location) -> Iterator[None]:
    done, beaten = threading.Event(), threading.Event()

    def beat() -> None:
        while not done.wait(LEASE_S / _BEATS_PER_LEASE):
            beaten.set()
            with suppress(OSError):  # The next one may get through in time.
                file.write(b"")

    thread = threading.Thread(target=beat, name="kinelake-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        if beaten.is_set():
            file.delete()


def _process_space() -> str:
    """Two containers may have one host name, and each its own process ids."""
    try:
        with open("/proc/sys/kernel/random/boot_id", encoding="ascii") as boot:
            return digest(boot.read(), os.readlink("/proc/self/ns/pid"))
    except OSError:
        return digest(socket.gethostname())


def has_ended(pid: int) -> bool:
    """Whether this machine's process of that id is gone, or only waits for its parent to notice."""
    import psutil

    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _refusal(root: Location, rival: _Claim) -> str:
    doing = {"write": "a job is writing to it", "repair": "`kinelake verify --repair` is at work"}
    return (
        f"{root} is busy: {doing.get(rival.job, f'`kinelake {rival.job}` is at work')} (process {rival.pid} on "
        f"{unquote(rival.host)}). Try again when that has ended; if it crashed, its lock lapses within {LEASE_S:g} s."
    )
