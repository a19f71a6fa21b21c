"""A bounded random sample of a cohort that may not fit in memory, and its split by subject."""

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.base.errors import KinelakeError
from kinelake.models.contract import Labelled
from kinelake.models.outlines import FEW_EXAMPLES, outlines, read, shuffled_recordings


class Piece(NamedTuple):
    """What a method learns from: a stance, a cycle or a stretch of samples."""

    subject: str
    inputs: Array
    """(n, channels), all finite."""
    force_bw: Array
    """(n, axes), NaN where there is no reference."""
    kind: str = ""


class PieceLike(Protocol):
    """A `Piece`, or a named tuple that holds more."""

    @property
    def inputs(self) -> Array: ...

    @property
    def force_bw(self) -> Array: ...

    def _replace(self, *, inputs: Array, force_bw: Array) -> Self: ...


AnyPiece = TypeVar("AnyPiece", bound=PieceLike)


class Reservoir(Generic[AnyPiece]):
    """Keeps the pieces that have a reference; past its limit, a random sample of them."""

    def __init__(self, limit_mb: float, seed: int) -> None:
        self._limit_mb, self._rng = limit_mb, np.random.default_rng(seed)
        self._kept: list[tuple[float, tuple[int, int], AnyPiece]] = []
        self._bar = self.size_mb = 0.0
        self.seen = 0

    def offer(self, example: int, pieces: Iterable[AnyPiece]) -> None:
        """The pieces of the example that has this index."""
        for piece in (piece for piece in pieces if np.isfinite(piece.force_bw).any()):
            self.seen += 1
            # Each piece draws a lot, and the highest lots stay: neither its place in the cohort nor its size matters.
            if (lot := self._rng.random()) < self._bar:
                continue
            # A view would keep its whole recording alive.
            own = piece._replace(inputs=piece.inputs.astype(np.float32), force_bw=piece.force_bw.astype(np.float32))
            heapq.heappush(self._kept, (lot, (example, self.seen), own))
            self.size_mb += _size_mb(own)
            while self.size_mb > self._limit_mb and len(self._kept) > 1:
                self._bar, _, dropped = heapq.heappop(self._kept)
                self.size_mb -= _size_mb(dropped)

    @property
    def is_full(self) -> bool:
        return len(self._kept) < self.seen

    @property
    def pieces(self) -> list[AnyPiece]:
        """In the cohort's order."""
        return [piece for _, _, piece in sorted(self._kept, key=lambda entry: entry[1])]


def gather(
    train: Sequence[Labelled],
    cut: Callable[[Labelled], Iterable[AnyPiece]],
    *,
    what: str,
    limit_mb: float,
    seed: int,
    notes: set[str],
) -> list[AnyPiece]:
    """The pieces that have a reference; past the limit, a random sample of them.

    A large cohort is read in random order, and only until the sample is full and comes from many recordings.
    """
    order: Sequence[int] = range(len(train))
    if len(train) > FEW_EXAMPLES:
        order = list(chain.from_iterable(shuffled_recordings(outlines(train), order, seed)))
    reservoir, count = Reservoir[AnyPiece](limit_mb, seed), 0
    for count, (index, labelled) in enumerate(read(train, order), 1):
        reservoir.offer(index, cut(labelled))
        if reservoir.is_full and count >= FEW_EXAMPLES:
            break
    if not (pieces := reservoir.pieces):
        raise nothing_to_learn(what)
    if reservoir.is_full:
        whole = f"{'' if count == len(train) else 'about '}{reservoir.seen * len(train) // count:,}"
        notes.add(f"Trained on a random {len(pieces):,} of {whole} {what}, which fill pool_mb = {limit_mb:g}.")
    return pieces


def nothing_to_learn(what: str) -> KinelakeError:
    """The error for training data without any of `what`, such as "stances"."""
    return KinelakeError(
        f"There is nothing to learn from: the training recordings have no {what} in which both the inputs and the "
        "reference are known. Choose a cohort that has these sensors and this target, and look at the `quality` view."
    )


def hold_out(pieces: Sequence[Piece], share: float, seed: int, notes: set[str]) -> tuple[list[Piece], list[Piece]]:
    """The pieces to fit and those to validate on, which come from other people: about `share` of them."""
    subjects = sorted({piece.subject for piece in pieces})
    if share and len(subjects) == 1:
        notes.add("With one training subject nobody could be held out, so training was not stopped early.")
    count = min(max(round(share * len(subjects)), 1), len(subjects) - 1) if share else 0
    held = {subjects[i] for i in np.random.default_rng(seed).permutation(len(subjects))[:count]}
    return [p for p in pieces if p.subject not in held], [p for p in pieces if p.subject in held]


def _size_mb(piece: PieceLike) -> float:
    return (piece.inputs.nbytes + piece.force_bw.nbytes) / 1e6


@dataclass(frozen=True, eq=False)
class Joined:
    """Pieces end to end, from which windows are drawn without being stored."""

    inputs: Array
    force_bw: Array
    bounds: Indices
    """The first row of each piece, and the number of rows."""
    measured: Indices
    """The rows that have a reference."""

    @staticmethod
    def of(pieces: Sequence[Piece]) -> "Joined":
        force = np.concatenate([piece.force_bw for piece in pieces])
        bounds = np.cumsum([0, *(len(piece.inputs) for piece in pieces)])
        measured = np.flatnonzero(np.isfinite(force).any(axis=1))
        return Joined(np.concatenate([piece.inputs for piece in pieces]), force, bounds, measured)

    def draw(
        self, rng: np.random.Generator, count: int, summed_weights: Array | None = None
    ) -> tuple[Indices, Indices, Indices]:
        """Random rows that have a reference, with the first and the last row of the piece of each."""
        if summed_weights is None:
            rows = self.measured[rng.integers(len(self.measured), size=count)]
        else:
            rows = self.measured[summed_weights.searchsorted(rng.uniform(0, summed_weights[-1], count))]
        piece = np.searchsorted(self.bounds, rows, side="right") - 1
        return rows, self.bounds[piece], self.bounds[piece + 1] - 1
