"""The product's own jobs in processes of their own, where something can happen to them."""

import ctypes
import itertools
import multiprocessing
import os
import resource
import shutil
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

from deltalake import DeltaTable
from deltalake.table import TableAlterer

import kinelake
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta, locks
from kinelake.lake.store.root import locate
from kinelake.lake.store.upkeep import logs

# delta-rs cannot be forked once it has been used, so the children come from a parent that has only imported it.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        *("pytest", "pandas", "polars", "pyarrow.compute", "kinelake.lake.store.upkeep.forgetting"),
        *("kinelake.lake.assembly.assemble", "kinelake.lake.sites.conform.conform", "kinelake.lake.simulator.trials"),
        *("kinelake.pipelines.ingest.job", "kinelake.pipelines.train.job"),
    ]
)
_CHANGES = (
    *((Location, "write"), (Location, "delete"), (delta, "commit")),
    *((DeltaTable, "create"), (DeltaTable, "create_checkpoint"), (logs, "create_table_with_add_actions")),
    (TableAlterer, "add_columns"),
)
_NEW_USERS_AND_MOUNTS = 0x10000000 | 0x20000


def started(function, *args):
    process = FORKS.Process(target=function, args=args, daemon=True)
    process.start()
    return process


def status(process):
    process.join(300)
    return process.exitcode


def killed_at(step, job, *args):
    """Run the job, with SIGKILL just before its n-th change to a file or a log. False if it has fewer.

    Every commit is a step. Of other like changes in a row, such as files written, the first two are.
    """
    code = status(started(_die_at, step, job, args))
    assert code in (0, -signal.SIGKILL)
    return code != 0


def _die_at(step, job, args):
    steps, past = itertools.count(1), []

    def deadly(change):
        def first_count(*args, **kwargs):
            past.append(change)
            counts = change.__name__ in ("commit", "create") or past[-3:] != [change] * 3
            if counts and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return change(*args, **kwargs)

        return first_count

    for owner, name in _CHANGES:
        setattr(owner, name, deadly(getattr(owner, name)))
    job(*args)


def call(path, method, *args):
    getattr(kinelake.open(path), method)(*args)


def repair(path):
    kinelake.open(path).verify(repair=True)


def ingest_one_by_one(path, site, ready):
    """A commit for each recording, which gives rivals and readers many more chances to meet."""
    from kinelake.pipelines.ingest import intake

    intake._COMMIT_EVERY_RECORDINGS = 1
    ready.wait(120)
    kinelake.open(path).ingest(site)


def hold(path, job, holding):
    with locks.lock(locate(path), job):
        holding.set()
        signal.pause()


def on_a_full_disk(path, free_bytes, errors, method, *args):
    """Reports what the method raised, or None, and leaves the lake as that left it."""
    with _little_room(Path(path), free_bytes) as lake:
        try:
            call(lake, method, *args)
            error = None
        except (kinelake.KinelakeError, OSError) as raised:
            error = str(raised)
    errors.put(error)


@contextmanager
def _little_room(lake, free_bytes):
    """A small tmpfs that only this process sees. Where the system allows none, a limit on the size of files."""
    disk = lake.with_name(f"{lake.name}-disk")
    disk.mkdir()
    if not _mount(disk):
        resource.setrlimit(resource.RLIMIT_FSIZE, (free_bytes, resource.RLIM_INFINITY))
        yield lake
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        return
    shutil.copytree(lake, disk / "lake")
    (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - free_bytes))
    yield disk / "lake"
    shutil.rmtree(lake)
    shutil.copytree(disk / "lake", lake)


def _mount(folder):
    libc, user, group = ctypes.CDLL(None), os.getuid(), os.getgid()
    with suppress(AttributeError, OSError):
        if libc.unshare(_NEW_USERS_AND_MOUNTS) == 0:
            for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
                Path("/proc/self", name).write_text(text)
            return libc.mount(b"tmpfs", bytes(folder), b"tmpfs", ctypes.c_ulong(0), b"size=16m") == 0
    return False
