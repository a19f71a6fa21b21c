"""What makes a simulated site: its protocol, its instruments, its files and what goes wrong there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.capture import Capture
from kinelake.lake.simulator.faults import Fault
from kinelake.lake.simulator.motion import Motion
from kinelake.lake.simulator.people import Person
from kinelake.lake.simulator.rigs import Rig

Files = dict[str, bytes]
"""By path within the site's folder."""


class ProtocolTask(NamedTuple):
    name: str
    movement: str
    speed_mps: float | None = None
    left_share: float = 0.5

    @property
    def seed_text(self) -> str:
        return "Task(name={!r}, movement={!r}, speed_mps={!r}, left_share={!r})".format(*self)


@dataclass(frozen=True)
class PlannedTrial:
    """One person doing one task."""

    person: Person
    visit: str | None
    task: ProtocolTask
    rig: Rig
    stated_mass_kg: float

    @property
    def name(self) -> str:
        return "_".join(filter(None, (self.person.name, self.visit, self.task.name)))

    @property
    def person_row(self) -> dict[str, object]:
        """What the site's table of subjects says."""
        body = self.person.body
        facts = {"mass_kg": self.stated_mass_kg, "height_m": body.height_m, "sex": body.sex, **body.attributes}
        return {"subject": self.person.name, **({"visit": self.visit} if self.visit else {}), **facts}


class PlantedFault(NamedTuple):
    fault: Fault
    person: int
    """Which of the site's people it happens to, from 0. It wraps around where there are fewer."""
    task: str | None
    """None for all of a visit."""
    visit: str | None = None


@dataclass(frozen=True, kw_only=True)
class SiteDesign:
    """The site file is `<name>.toml`, beside this module."""

    name: str
    tasks: tuple[ProtocolTask, ...]
    revisits: bool = False
    """Whether every other person comes back for a second visit."""
    variability: float = 0.02
    rig: Callable[[Motion], Rig]
    files: Callable[[PlannedTrial, Capture], Files]
    """The worn sensors' come first."""
    tables: Callable[[Sequence[PlannedTrial]], Mapping[str, bytes]]
    planted_faults: tuple[PlantedFault, ...]
