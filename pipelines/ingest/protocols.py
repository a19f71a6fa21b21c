"""A site's protocol is published apart from its recordings, so that changing it leaves them as they are."""

from collections.abc import Iterator, Sequence

from kinelake.lake.base.digests import digest
from kinelake.lake.sites.site import Site
from kinelake.lake.store.publishing import Publication, current
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot


def new_protocols(snapshot: Snapshot, sites: Sequence[Site]) -> list[Publication]:
    """Those that differ from the lake's. One that a site file no longer has is replaced by no rows."""
    stored = {name: entry.fingerprint for name, entry in current(snapshot, "protocol").items()}
    stated = {site.name: [{"site": site.name, **row} for row in _rows(site)] for site in sites}
    return [
        Publication(kind="protocol", key=name, site=name, fingerprint=digest(rows), rows={"protocols": rows})
        for name, rows in stated.items()
        if digest(rows) != stored.get(name, digest([]))
    ]


def _rows(site: Site) -> Iterator[Row]:
    if (protocol := site.settings.protocol) is None:
        return
    # Every trial should have the sensors, whatever its task and visit. Where no task is named, any one trial will do.
    trials = 0 if protocol.tasks or protocol.visits else 1
    yield {"visit": None, "task": None, "trials": trials, "sensors": list(protocol.sensors)}
    for visit in () if protocol.tasks else protocol.visits:
        yield {"visit": visit, "task": None, "trials": 1, "sensors": list(protocol.sensors)}
    for label, task in protocol.tasks.items():
        sensors = list(protocol.sensors if task.sensors is None else task.sensors)
        for due in task.visits or protocol.visits or [None]:
            yield {"visit": due, "task": site.settings.task_name(label), "trials": task.trials, "sensors": sensors}
