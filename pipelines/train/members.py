"""A cohort's version as a job has it: a few ids, from which SQL finds what each fold trains and tests on."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.cohorts import Cohort
from kinelake.lake.store.keys import CohortKey
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.statements import literal
from kinelake.lake.store.stored_recordings import (
    Catalogue,
    StoredRecording,
    StreamLayout,
    layout_query,
    lost_recordings,
)


class Holding(NamedTuple):
    """One person's recordings that have one layout, one movement and one part in the split."""

    subject: str
    layout: StreamLayout
    movement: str
    test_fold: int | None
    calibration_fold: int | None
    samples: int


@dataclass(frozen=True, kw_only=True)
class Members:
    """It lists no recording, so a task that is sent one costs the same for any cohort."""

    name: str
    version: int
    split: str
    fingerprint: str
    catalogue: Catalogue
    revision: str
    """Of its rows in `cohorts`."""
    without: tuple[str, ...]
    """People of the version who take no part."""

    @staticmethod
    def of(snapshot: Snapshot, cohort: Cohort) -> "Members":
        """`cohort` is a frozen version, or one that some whole people have been taken out of."""
        key = CohortKey(cohort.name, cohort.version).text
        (entry,) = snapshot.rows("SELECT revision FROM published.ledger WHERE kind = 'cohort' AND key = ?", [key])
        everyone = snapshot.rows("SELECT DISTINCT subject FROM stored.cohorts WHERE revision = ?", [entry["revision"]])
        return Members(
            name=cohort.name,
            version=cohort.version,
            split=cohort.split,
            fingerprint=cohort.fingerprint,
            catalogue=Catalogue.of(snapshot),
            revision=entry["revision"],
            without=tuple(sorted({row["subject"] for row in everyone}.difference(cohort.subjects))),
        )

    @property
    def identity(self) -> tuple[str, int, str]:
        return self.name, self.version, self.fingerprint

    @property
    def is_personal(self) -> bool:
        return self.split.startswith("personal")

    def training(self, fold: int | None) -> list[StoredRecording]:
        """All that the fold may learn from; with no fold, every recording. Under `personal:S` some are cut short."""
        if fold is None:
            return self._recordings("true")
        if not self.is_personal:
            return self._recordings(f"test_fold IS DISTINCT FROM {fold}")
        first_s = self.calibration_s(fold)
        recordings = self._recordings(f"test_fold IS NULL AND (calibration_s IS NULL OR calibration_fold = {fold})")
        return [each.first_seconds(first_s.get(each.revision, each.duration_s)) for each in recordings]

    def calibration_s(self, fold: int) -> dict[str, float]:
        """By revision, the seconds that the fold of `personal:S` has of its own person."""
        rows = self.catalogue.snapshot.rows(f"SELECT pinned, calibration_s {self._from(f'calibration_fold = {fold}')}")
        return {row["pinned"]: row["calibration_s"] for row in rows}

    def tested(self, fold: int | None, people: Collection[str] | None = None) -> list[StoredRecording]:
        """The fold's test recordings, or with no fold all recordings; of those people alone, if any are named."""
        return self._recordings(_tested(fold, people), order="subject, task, recording")

    def tested_s(self, fold: int | None, people: Collection[str] | None = None) -> dict[str, float]:
        """By person, how long those recordings are."""
        rows = self.catalogue.snapshot.rows(
            f"""SELECT subject, sum(duration_s) AS seconds FROM stored.recordings
                WHERE revision IN (SELECT pinned {self._from(_tested(fold, people))}) GROUP BY ALL ORDER BY ALL"""
        )
        return {row["subject"]: row["seconds"] for row in rows}

    def holdings(self) -> list[Holding]:
        """What planning goes by. Their number grows with people, and not with recordings, streams or stances."""
        with self.catalogue.snapshot.execute(
            f"""SELECT subject, layout, movement, test_fold, calibration_fold, sum(samples)
                FROM (SELECT * EXCLUDE (revision), pinned AS revision {self._from("true")})
                LEFT JOIN (SELECT revision, movement FROM stored.recordings) USING (revision)
                LEFT JOIN ({layout_query(f"SELECT pinned {self._from('true')}")}) USING (revision)
                GROUP BY ALL"""
        ) as result:
            rows = result.fetchall()
        if any(None in row[1:3] for row in rows):
            raise lost_recordings(self.catalogue.root)
        layouts = self.catalogue.layouts({row[1] for row in rows})
        return [Holding(subject, layouts[layout], *rest) for subject, layout, *rest in rows]

    def _recordings(self, condition: str, order: str = "recording") -> list[StoredRecording]:
        return self.catalogue.recordings(f"SELECT pinned {self._from(condition)}", order)

    def _from(self, condition: str) -> str:
        taking_part = f"revision = '{self.revision}' AND NOT {_among(self.without)}"
        return f"FROM stored.cohorts WHERE {taking_part} AND ({condition})"


def _tested(fold: int | None, people: Collection[str] | None) -> str:
    return f"{'true' if fold is None else f'test_fold = {fold}'} AND {'true' if people is None else _among(people)}"


def _among(people: Collection[str]) -> str:
    return f"subject IN ({', '.join(map(literal, people))})" if people else "false"
