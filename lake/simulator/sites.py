"""Writes the files of simulated sites, and tells the truth about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kinelake.lake.base.errors import UsageError
from kinelake.lake.recording import Side, Span
from kinelake.lake.simulator import clinic, gaitlab, runlab
from kinelake.lake.simulator.design import Files, PlannedTrial, ProtocolTask, SiteDesign
from kinelake.lake.simulator.exports import write_site_file
from kinelake.lake.simulator.faults import CUT_FILE, SAME_FILE_TWICE, WRONG_MASS, WRONG_MASS_FACTOR, Fault
from kinelake.lake.simulator.lab import lands_whole
from kinelake.lake.simulator.motion import Motion, seeded
from kinelake.lake.simulator.people import Person, people
from kinelake.lake.simulator.trials import as_capture, simulate

DESIGNS: Mapping[str, SiteDesign] = {design.name: design for design in (runlab.DESIGN, gaitlab.DESIGN, clinic.DESIGN)}
_SHORTEST_S = 4.0


@dataclass(frozen=True, kw_only=True)
class Truth:
    """What an ingest should find. Times count from the IMUs' first sample."""

    recording: str
    site: str
    subject: str
    visit: str | None
    task: str
    movement: str
    speed_mps: float | None
    mass_kg: float
    files: tuple[Path, ...]
    lab_offset_s: float
    """What must be added to the times of the device `lab`: the plates and markers."""
    insole_lag_s: float | None
    """What must be taken from the insoles' times; None where there are no insoles."""
    stances: Mapping[Side, tuple[Span, ...]]
    plate_stances: Mapping[Side, tuple[Span, ...]]
    """Those whose force one plate or belt measured from beginning to end."""
    faults: tuple[Fault, ...]

    @property
    def rejected(self) -> bool:
        return any(fault.rejects for fault in self.faults)


@dataclass(frozen=True)
class Simulation:
    """What `write_sites` wrote."""

    site_files: tuple[Path, ...]
    truths: Mapping[str, Truth]
    """By recording."""


def write_sites(
    folder: Path,
    *,
    people_per_site: int = 4,
    duration_s: float = 8.0,
    faults: bool = True,
    seed: int = 0,
    sites: Sequence[str] | None = None,
) -> Simulation:
    """Write `<site>.toml` and `<site>/` for each simulated site. Equal arguments give equal bytes.

    Args:
        folder: Where to write.
        people_per_site: How many people each site records.
        duration_s: The length of each trial, at least 4 s.
        faults: Whether to plant the faults that `docs/simulator.md` lists.
        seed: Another seed gives other people and trials.
        sites: Any of `runlab`, `gaitlab` and `clinic`; by default, all.

    Returns:
        The site files, and the truth about each recording.
    """
    if unknown := set(sites or ()) - set(DESIGNS):
        raise UsageError(f"There is no simulated site {min(unknown)!r}. Use {', '.join(DESIGNS)}.")
    if people_per_site < 1 or not duration_s >= _SHORTEST_S:
        raise UsageError(f"A simulated site needs at least one person, and trials of at least {_SHORTEST_S:g} s.")
    site_files, truths = [], []
    for number, design in enumerate(DESIGNS.values()):
        if sites is None or design.name in sites:
            group = people(people_per_site, seed * len(DESIGNS) + number)
            planned = design if faults else replace(design, planted_faults=())
            truths += _write_site(folder / design.name, planned, group, duration_s, seed)
            site_files.append(write_site_file(folder, design.name))
    return Simulation(tuple(site_files), {truth.recording: truth for truth in truths})


def _write_site(root: Path, design: SiteDesign, group: Sequence[Person], duration_s: float, seed: int) -> list[Truth]:
    trials, truths = [], []
    previous: Files = {}
    for person, visit, task, faults in _protocol(design, group):
        motion = simulate(
            person,
            task.movement,
            speed_mps=task.speed_mps,
            duration_s=duration_s,
            seed=int(seeded(seed, visit, task).integers(2**31)),
            variability=design.variability,
            left_share=task.left_share,
        )
        stated_kg = round(person.mass_kg * (WRONG_MASS_FACTOR if WRONG_MASS in faults else 1), 1)
        trial = PlannedTrial(person, visit, task, design.rig(motion), stated_kg)
        previous = _files(design, trial, motion, faults, previous)
        trials.append(trial)
        truths.append(_truth(design.name, trial, motion, faults, _write(root, previous)))
    _write(root, design.tables(trials))
    return truths


def _protocol(
    design: SiteDesign, group: Sequence[Person]
) -> Iterator[tuple[Person, str | None, ProtocolTask, tuple[Fault, ...]]]:
    for index, person in enumerate(group):
        visits: dict[str | None, Person] = {"V1" if design.revisits else None: person}
        if design.revisits and index % 2 == 0:
            visits["V2"] = replace(person, mass_kg=round(1.03 * person.mass_kg, 1))
        for visit, visitor in visits.items():
            due = [m for m in design.planted_faults if m.person % len(group) == index and m.visit == visit]
            for task in design.tasks:
                yield visitor, visit, task, tuple(m.fault for m in due if m.task in (task.name, None))


def _files(design: SiteDesign, trial: PlannedTrial, motion: Motion, faults: Sequence[Fault], previous: Files) -> Files:
    capture = as_capture(motion, trial.rig)
    for fault in faults:
        capture = fault.harm(capture) if fault.harm else capture
    files = design.files(trial, capture)
    if SAME_FILE_TWICE in faults:
        return dict(zip(files, previous.values(), strict=True))
    if CUT_FILE in faults:
        path, whole = files.popitem()
        files[path] = whole[: len(whole) // 3]
    return files


def _write(root: Path, files: Mapping[str, bytes]) -> tuple[Path, ...]:
    for path, content in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
    return tuple(root / path for path in files)


def _truth(site: str, trial: PlannedTrial, motion: Motion, faults: tuple[Fault, ...], files: tuple[Path, ...]) -> Truth:
    rig, room = trial.rig, trial.rig.room(motion)

    def measured(side: Side, stance: Span) -> bool:
        seen = rig.lab_start_s < stance.start_s and stance.end_s < rig.lab_end_s(motion)
        return seen and lands_whole(room, side, stance)

    return Truth(
        recording=f"{site}-{trial.name}",
        site=site,
        subject=f"{site}-{trial.person.name}",
        visit=trial.visit,
        task=trial.task.name,
        movement=motion.movement,
        speed_mps=motion.speed_mps,
        mass_kg=trial.person.mass_kg,
        files=files,
        lab_offset_s=rig.lab_start_s,
        insole_lag_s=rig.insole_lag_s if rig.insoles else None,
        stances={side: motion.stances(side) for side in motion.feet},
        plate_stances={side: tuple(s for s in motion.stances(side) if measured(side, s)) for side in motion.feet},
        faults=faults,
    )
