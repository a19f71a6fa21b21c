"""One line of the table: a set of measurements, what it is set against, and their ratio with its spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

COLUMNS = {"row": "---", "work": "---", "measured": "--:", "against": "---", "theirs": "--:", "ratio (range)": "--:"}


@dataclass(frozen=True)
class Figure:
    work: str
    ours: Sequence[float]
    against: str = ""
    theirs: Sequence[float] = ()
    unit: str = "s"
    faster: bool = False
    """The ratio is theirs over ours."""
    at_least: float | None = None
    at_most: float | None = None
    """A target for the ratio; for the measurement itself, in its unit, if that is set against nothing."""

    @property
    def cells(self) -> tuple[str, ...]:
        return self.work, self._median(self.ours), self.against, self._median(self.theirs), self._ratio

    @property
    def verdict(self) -> str:
        """The target and whether it is met; nothing if there is none."""
        top, bottom = self._sides
        value, unit = (median(top) / median(bottom), "×") if self.theirs else (median(self.ours), f" {self.unit}")
        if self.at_least is not None:
            return f"≥ {self.at_least:,g}{unit}: {'met' if value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"≤ {self.at_most:,g}{unit}: {'met' if value <= self.at_most else 'MISSED'}"
        return ""

    @property
    def _sides(self) -> tuple[Sequence[float], Sequence[float]]:
        return (self.theirs, self.ours) if self.faster else (self.ours, self.theirs)

    @property
    def _ratio(self) -> str:
        if not self.theirs:
            return ""
        top, bottom = self._sides
        ratio = f"{_number(median(top) / median(bottom))}×{' faster' if self.faster else ''}"
        if len(top) + len(bottom) == 2:
            return ratio
        return f"{ratio} ({_number(min(top) / max(bottom))}–{_number(max(top) / min(bottom))})"

    def _median(self, values: Sequence[float]) -> str:
        if not values:
            return ""
        return f"{_number(median(values))} {self.unit}" + (f" (n = {len(values)})" if len(values) > 1 else "")


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"
