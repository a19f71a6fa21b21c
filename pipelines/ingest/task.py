"""One recording, from its files to the lake's. This is what a Dask worker runs; the driver publishes the result."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import InputError, KinelakeError
from kinelake.lake.base.limits import check_file_size
from kinelake.lake.base.locations import Location
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Recording
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.store.publishing import Publication, finding_rows, new_revision
from kinelake.lake.store.root import State, require_on_worker

INGEST_VERSION = 1
"""Raise it when ingest would make something else of the same files: every recording is then ingested again."""

FORGOTTEN = finding("forgotten", "A recording of a forgotten person is still in the site's folder. It was left out.")

# These may end otherwise next time, though the recording's own files stay as they are.
_TRIED_AGAIN = ("duplicate_file", "reader_crashed", "internal_error")


@dataclass(frozen=True)
class IngestTask:
    lake: Location
    plan: RecordingPlan
    current: Publication | None
    """What the ledger has for this recording."""
    state: State = field(default_factory=State)


@dataclass(frozen=True)
class Postponed:
    """The files could not be fetched, or may not be used. That says nothing of them, so what the lake has stays."""

    finding: Finding


def stamp(plan: RecordingPlan) -> str:
    return digest(INGEST_VERSION, plan.settings_digest, plan.files)


def ingest_recording(order: IngestTask) -> Publication | Postponed:
    require_on_worker(order.lake)
    plan, hashes = order.plan, dict[str, str]()
    try:
        if isinstance(files := _fetch(plan), Postponed):
            return files
        hashes = {path: hashlib.sha256(data).hexdigest() for path, data in files.items()}
        if order.state.has_forgotten(*hashes.values()):  # Their files, under another name.
            return Postponed(FORGOTTEN)
        if order.current and order.current.stamp and order.current.fingerprint == _fingerprint(plan, hashes):
            return replace(order.current, stamp=stamp(plan))
        recording = _assemble(plan, files, hashes)
        return _stored(order, recording, hashes) if recording.usable else rejected(plan, hashes, recording.findings)
    except InputError as error:
        return rejected(plan, hashes, [Finding(error.code, "error", str(error))])
    except (KinelakeError, OSError):  # Of the site file or the lake, so every recording would meet it.
        raise
    except Exception as error:
        if os.environ.get("KINELAKE_DEBUG"):
            raise
        message = f"{plan.files[0].path}: Kinelake failed on this recording ({type(error).__name__}: {error})."
        return rejected(plan, hashes, [finding("internal_error", message)])


def crashed(order: IngestTask) -> Publication | Postponed:
    message = f"{order.plan.files[0].path}: the process that read it died, twice."
    return rejected(order.plan, {}, [finding("reader_crashed", message)])


def rejected(plan: RecordingPlan, hashes: Mapping[str, str], findings: Sequence[Finding]) -> Publication:
    status: Literal["rejected", "withdrawn"] = "rejected"
    retried = any(each.code in _TRIED_AGAIN for each in findings)
    if plan.excluded:  # The site knows that the trial is bad, so it is no news.
        status, findings = "withdrawn", [_exclusion(plan)]
    about = {"subject": plan.subject, "recording": plan.recording}
    rows = finding_rows(plan.site, ((about, _with_file(each, plan)) for each in findings))
    entry = _entry(plan, hashes)
    if retried:
        entry = replace(entry, stamp=None, fingerprint=digest(entry.fingerprint, rows))
    return replace(entry, status=status, rows={"quality": rows})


def _fetch(plan: RecordingPlan) -> dict[str, bytes] | Postponed:
    files = {}
    for file in plan.files:
        check_file_size(file.path, file.size)
        try:
            files[file.path] = (plan.root / file.path).read()
        except OSError as error:
            message = f"{file.path} cannot be opened ({error.strerror or error}). The next ingest tries again."
            return Postponed(finding("unreadable", message, source_file=file.path))
        if len(files[file.path]) != file.size:
            message = f"{file.path} changed while it was being read. The next ingest tries again."
            return Postponed(finding("still_copying", message, source_file=file.path))
    return files


def _assemble(plan: RecordingPlan, files: Mapping[str, bytes], hashes: Mapping[str, str]) -> Recording:
    # Late, so that an ingest with nothing to do never loads them.
    from kinelake.lake.assembly.assemble import assemble
    from kinelake.lake.sites.conform.conform import capture

    captured = capture(plan, files, hashes)
    for one, other in combinations(hashes, 2):
        if hashes[one] == hashes[other]:
            raise InputError(f"{other} has the same bytes as {one}. Remove or replace the wrong one.", "duplicate_file")
    recording = assemble(captured)
    if recording.usable and not recording.streams:
        raise InputError(f"{plan.files[0].path}: it gives no IMU, insole or force. Check the site file's sources.")
    return recording


def _stored(order: IngestTask, recording: Recording, hashes: Mapping[str, str]) -> Publication:
    from kinelake.lake.store.recording_rows import describe, write_streams

    plan, revision = order.plan, new_revision()
    findings = [*recording.findings, *([_exclusion(plan)] if plan.excluded else [])]
    recording = replace(recording, findings=tuple(_with_file(each, plan) for each in findings))
    files = write_streams(order.lake, recording, revision)
    rows = describe(recording, usable=not plan.excluded)
    return replace(_entry(plan, hashes), revision=revision, files=files, rows=rows)


def _entry(plan: RecordingPlan, hashes: Mapping[str, str]) -> Publication:
    return Publication(
        kind="recording",
        key=plan.recording,
        fingerprint=_fingerprint(plan, hashes),
        stamp=stamp(plan),
        site=plan.site,
        subject=plan.subject,
        sources=hashes,
    )


def _fingerprint(plan: RecordingPlan, hashes: Mapping[str, str]) -> str:
    return digest(INGEST_VERSION, plan.settings_digest, hashes)


def _exclusion(plan: RecordingPlan) -> Finding:
    return finding("excluded", f"Left out by the site's overrides: {plan.excluded}")


def _with_file(each: Finding, plan: RecordingPlan) -> Finding:
    if each.source_file or not plan.files:
        return each
    named = [file.path for file in plan.files if file.path in each.message]
    return replace(each, source_file=(named or [plan.files[0].path])[0])
