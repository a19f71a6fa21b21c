"""A bounded random sample of a cohort that may not fit in memory, and its split by subject."""

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.base.errors import KinelakeError
from kinelake.models.contract import Labelled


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


def gather(
    train: Iterable[Labelled],
    cut: Callable[[Labelled], Iterable[AnyPiece]],
    *,
    what: str,
    limit_mb: float,
    seed: int,
    notes: set[str],
) -> list[AnyPiece]:
    """Read `train` once and keep the pieces that have a reference; past the limit, a random sample of them."""
    rng = np.random.default_rng(seed)
    kept: list[tuple[float, int, AnyPiece]] = []
    seen, size_mb, bar = 0, 0.0, 0.0
    for piece in (piece for labelled in train for piece in cut(labelled) if np.isfinite(piece.force_bw).any()):
        seen += 1
        # Each piece draws a lot, and the highest lots stay: neither its place in the cohort nor its size matters.
        if (lot := rng.random()) < bar:
            continue
        # A view would keep its whole recording alive.
        own = piece._replace(inputs=piece.inputs.astype(np.float32), force_bw=piece.force_bw.astype(np.float32))
        heapq.heappush(kept, (lot, seen, own))
        size_mb += _size_mb(own)
        while size_mb > limit_mb and len(kept) > 1:
            bar, _, dropped = heapq.heappop(kept)
            size_mb -= _size_mb(dropped)
    if not kept:
        raise nothing_to_learn(what)
    if len(kept) < seen:
        notes.add(f"Trained on a random {len(kept):,} of {seen:,} {what}, which fill pool_mb = {limit_mb:g}.")
    return [piece for _, _, piece in sorted(kept, key=lambda entry: entry[1])]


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
