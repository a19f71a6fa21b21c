"""What the ledger publishes. A recording, a site or a run has one name; these kinds have a key of several parts.

The ledger holds a key as text, so that any Delta reader can join on it. This module alone writes and reads that text.
"""

from typing import Literal, NamedTuple

Kind = Literal[
    "recording",
    "site",
    "protocol",
    "arrivals",
    "former_id",
    "cohort",
    "pin",
    "run",
    "fold",
    "common_scores",
    "estimate",
    "name",
]

_WHOLE_COHORT = "whole"


class CohortKey(NamedTuple):
    cohort: str
    version: int

    @property
    def text(self) -> str:
        return f"{self.cohort}/{self.version}"

    @classmethod
    def parse(cls, text: str) -> "CohortKey":
        cohort, _, version = text.rpartition("/")
        return cls(cohort, int(version))


class FoldKey(NamedTuple):
    experiment: str
    fold: int | None
    """None for the fit on the whole cohort."""

    @property
    def text(self) -> str:
        return f"{self.experiment}/{_WHOLE_COHORT if self.fold is None else self.fold}"

    @classmethod
    def parse(cls, text: str) -> "FoldKey":
        experiment, _, fold = text.rpartition("/")
        return cls(experiment, None if fold == _WHOLE_COHORT else int(fold))


class EstimateKey(NamedTuple):
    model_id: str
    sensors: str
    target: str
    recording: str

    @property
    def text(self) -> str:
        if any("/" in part for part in self[:-1]):
            raise ValueError(f"Of {self}, only the recording may hold a slash")
        return "/".join(self)

    @classmethod
    def parse(cls, text: str) -> "EstimateKey":
        return cls(*text.split("/", len(cls._fields) - 1))
