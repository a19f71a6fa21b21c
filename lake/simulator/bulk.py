"""A large plain site for benchmarks. Its files are stretches of a few trials, so it is no test of accuracy."""

from functools import cache
from pathlib import Path

import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import UsageError
from kinelake.lake.simulator import exports
from kinelake.lake.simulator.people import Person
from kinelake.lake.simulator.people import people as draw_people
from kinelake.lake.simulator.rigs import Rig
from kinelake.lake.simulator.trials import as_capture, simulate
from kinelake.lake.simulator.wearables import PLACES

_RATE_HZ = 100
_BODIES = 8
_TASKS = (("walk", 1.3), ("run", 3.0))
_RIG = Rig(placements=tuple(at for at in PLACES if "insole" not in at), rate_hz=_RATE_HZ, plates=None)


def write_bulk_site(folder: Path, *, recordings: int, people: int, duration_s: float = 30, seed: int = 0) -> Path:
    """Write `bulk.toml` and `bulk/`: CSV files of 60 columns at 100 Hz, to six significant digits.

    Args:
        folder: Where to write.
        recordings: How many files.
        people: How many people share them.
        duration_s: The length of each.
        seed: Another seed gives other bodies and trials.

    Returns:
        The site file.
    """
    if not 1 <= people <= recordings:
        raise UsageError(f"{recordings} recordings cannot be shared by {people} people. Give each at least one.")
    root, rows = folder / "bulk", round(duration_s * _RATE_HZ)
    bodies = draw_people(min(people, _BODIES), seed)
    spare = (people // len(bodies) + 1) * (recordings // people + 1)
    stamps = [b"%d,%g," % (row, row / _RATE_HZ) for row in range(rows)]

    # Formatting the numbers is what takes time, so each trial is formatted once and then cut at different rows.
    @cache
    def lines(body: Person, movement: str, speed_mps: float) -> list[bytes]:
        return _lines(body, movement, speed_mps, (rows + spare) / _RATE_HZ, seed)

    for number in range(recordings):
        trial, person = divmod(number, people)
        movement, speed_mps = _TASKS[trial % len(_TASKS)]
        header, *body = lines(bodies[person % len(bodies)], movement, speed_mps)
        first = person // len(bodies) * (recordings // people + 1) + trial
        path = root / _subject(person) / f"{movement}_{trial + 1:04}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"".join([b"sample,time_s,", header, *map(bytes.__add__, stamps, body[first : first + rows])]))

    subjects = [
        {"subject": _subject(person), "mass_kg": body.mass_kg, "height_m": body.height_m, "sex": body.sex}
        for person in range(people)
        for body in [bodies[person % len(bodies)]]
    ]
    (root / "subjects.csv").write_bytes(exports.table(subjects))
    return exports.write_site_file(folder, "bulk")


def _subject(person: int) -> str:
    return f"S{person + 1:04}"


def _lines(person: Person, movement: str, speed_mps: float, duration_s: float, seed: int) -> list[bytes]:
    capture = as_capture(simulate(person, movement, speed_mps=speed_mps, duration_s=duration_s, seed=seed), _RIG)
    columns: dict[str, Array] = {}
    for imu in capture.imus:
        acc_mps2, gyr_radps = exports.strapped(imu, up="+z", forward="+x")
        columns |= exports.axes(imu.name + "_acc_{}", acc_mps2) | exports.axes(imu.name + "_gyr_{}", gyr_radps)
    for insole in capture.insoles:
        assert insole.cells_kpa is not None
        columns[f"{insole.side}_force"] = insole.force_n
        columns |= exports.axes(insole.side + "_zone_{}", insole.cells_kpa.reshape(-1, 4, 4).mean(axis=2), "1234")
    return pl.DataFrame(columns).select(pl.all().round_sig_figs(6)).write_csv().encode().splitlines(keepends=True)
