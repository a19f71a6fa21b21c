"""One recording, from its files to the lake's. This is what a Dask worker runs; the driver publishes the result."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING, Literal

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import InputError, KinelakeError
from kinelake.lake.base.limits import check_file_size
from kinelake.lake.base.locations import Location
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Recording
from kinelake.lake.sites.plan import RecordingPlan
from kinelake.lake.store.publishing import Publication, finding_rows
from kinelake.lake.store.root import State, require_on_worker
from kinelake.lake.store.schema import Row

if TYPE_CHECKING:  # It loads PyArrow, which an ingest with nothing to do can spare.
    from kinelake.lake.store.sameness import Content

INGEST_VERSION = 2
"""Raise it when ingest would make something else of the same files. Every recording is then read again, and replaced
if it comes out otherwise."""

NOTHING_USABLE = "nothing_usable"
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
    stored: "Content | None" = None
    """The rows and files behind `current`."""


@dataclass(frozen=True)
class Postponed:
    """The files could not be fetched, or may not be used. That says nothing of them, so what the lake has stays."""

    finding: Finding


def stamp(plan: RecordingPlan) -> str:
    return digest(INGEST_VERSION, plan.settings_digest, plan.files)


def ingest_recording(task: IngestTask) -> Publication | Postponed:
    require_on_worker(task.lake)
    plan, hashes = task.plan, dict[str, str]()
    try:
        if isinstance(files := _fetch(plan), Postponed):
            return files
        hashes = {path: hashlib.sha256(data).hexdigest() for path, data in files.items()}
        if task.state.has_forgotten(*hashes.values()):  # Their files, under another name.
            return Postponed(FORGOTTEN)
        if task.current and task.current.stamp and task.current.fingerprint == _fingerprint(plan, hashes):
            return replace(task.current, stamp=stamp(plan))
        recording = _assemble(plan, files, hashes)
        return _stored(task, recording, hashes) if recording.usable else rejected(plan, hashes, recording.findings)
    except InputError as error:
        return rejected(plan, hashes, [Finding(error.code, "error", str(error))])
    except (KinelakeError, OSError):  # Of the site file or the lake, so every recording would meet it.
        raise
    except Exception as error:
        if os.environ.get("KINELAKE_DEBUG"):
            raise
        message = f"{plan.files[0].path}: Kinelake failed on this recording ({type(error).__name__}: {error})."
        return rejected(plan, hashes, [finding("internal_error", message)])


def crashed(task: IngestTask) -> Publication | Postponed:
    message = f"{task.plan.files[0].path}: the process that read it died, twice."
    return rejected(task.plan, {}, [finding("reader_crashed", message)])


def rejected(plan: RecordingPlan, hashes: Mapping[str, str], findings: Sequence[Finding]) -> Publication:
    status: Literal["rejected", "withdrawn"] = "rejected"
    retried = any(each.code in _TRIED_AGAIN for each in findings)
    if plan.excluded:  # The site knows that the trial is bad, so it is no news.
        status, findings = "withdrawn", [_exclusion(plan)]
    about = {"subject": plan.subject, "recording": plan.recording}
    findings = [replace(_with_file(each, plan), subjects=(*each.subjects, *plan.others)) for each in findings]
    rows = finding_rows(plan.site, ((about, each) for each in findings))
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


def _stored(task: IngestTask, recording: Recording, hashes: Mapping[str, str]) -> Publication:
    from kinelake.lake.store.recording_rows import describe, write_streams

    plan, entry = task.plan, _entry(task.plan, hashes)
    findings = [*recording.findings, *([_exclusion(plan)] if plan.excluded else [])]
    recording = replace(recording, findings=tuple(_with_file(each, plan) for each in findings))
    rows = describe(recording, usable=not plan.excluded and all(each.code != NOTHING_USABLE for each in findings))
    if task.current and _is_stored(task, recording, rows):
        return replace(entry, revision=task.current.revision)
    return replace(entry, files=write_streams(task.lake, recording, entry.revision), rows=rows)


def _is_stored(task: IngestTask, recording: Recording, rows: Mapping[str, Sequence[Row]]) -> bool:
    from kinelake.lake.store.recording_rows import samples
    from kinelake.lake.store.sameness import same_rows, same_samples

    if not task.current or not task.stored:
        return False
    # Another version's wording is no reason to train every model again.
    wording = () if task.current.fingerprint.startswith(f"{INGEST_VERSION}:") else ("message", "subjects")
    ignored = ("ingested_at", "candidate_offsets_s", *wording)
    return same_rows(task.stored, rows, ignored) and same_samples(task.lake, task.stored, samples(recording))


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
    return f"{INGEST_VERSION}:{digest(plan.settings_digest, hashes)}"


def _exclusion(plan: RecordingPlan) -> Finding:
    return finding("excluded", f"Left out by the site's overrides: {plan.excluded}")


def _with_file(each: Finding, plan: RecordingPlan) -> Finding:
    if each.source_file or not plan.files:
        return each
    named = [file.path for file in plan.files if file.path in each.message]
    return replace(each, source_file=(named or [plan.files[0].path])[0])
