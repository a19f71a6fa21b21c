"""What a job writes with: a `Writer`, and the publications that it makes visible."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Self

from deltalake.exceptions import DeltaError

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import delta
from kinelake.lake.store.ledger import Publication, current, new_revision, now, publish
from kinelake.lake.store.locks import Lease, lock
from kinelake.lake.store.migrations import upgrade
from kinelake.lake.store.root import mark, require
from kinelake.lake.store.schema import Row, Table

if TYPE_CHECKING:  # It loads NumPy, which freezing a cohort can spare.
    from kinelake.lake.recording import Finding

__all__ = ["Publication", "Writer", "current", "finding_rows", "new_revision", "now"]

_MERGE_FROM_FILES = 12
_MERGE_BELOW_BYTES = 16 << 20


def finding_rows(site: str, findings: "Iterable[tuple[Row, Finding]]") -> list[Row]:
    """Each finding comes with what it is about: its subject and recording, where it has them."""
    return [
        {"site": site, "finding": number, **about, **vars(finding)}
        | {"subjects": sorted({*finding.subjects, *filter(None, [about.get("subject")])})}
        for number, (about, finding) in enumerate(findings, 1)
    ]


class Writer:
    """A job's way into a lake, which it makes if there is none. Many may write at once, but none during upkeep."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self._changed: set[Table] = set()

    def __enter__(self) -> Self:
        mark(self.root)
        with ExitStack() as held:
            self._lease = held.enter_context(lock(self.root, "write"))
            if require(self.root).forgetting:
                raise KinelakeError(
                    f"{self.root}: a `kinelake forget` did not finish. Run it again for the same person."
                )
            self.state = upgrade(self.root, self._lease)
            self._held = held.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: BaseException | TracebackType | None) -> None:
        with self._held:
            for table in self._changed if kind is None else ():
                # All is published by now. After a lost race, a full disk or damage, a later writer will tidy.
                with suppress(DeltaError, KinelakeError, OSError):
                    _tidy(self.root, table, self._lease)

    def publish(self, publications: Sequence[Publication]) -> None:
        self._changed |= publish(self.root, publications, self._lease)


def _tidy(root: Location, table: Table, lease: Lease) -> None:
    """Keep queries quick. Merged files stay on disk until `vacuum`, so no reader loses one."""
    from kinelake.lake.store import parquet

    handle = delta.load(root, table)
    small = [] if table.partitioned else [f.path for f in delta.files(handle, table) if f.size < _MERGE_BELOW_BYTES]
    if len(small) >= _MERGE_FROM_FILES:
        rows = (batch for path in small for batch in parquet.batches(root, table, path))
        merged = parquet.write(root, table, rows, new_revision())
        lease.check()
        delta.commit(handle, table, [merged], small)
        handle = delta.load(root, table)
    handle.create_checkpoint()
