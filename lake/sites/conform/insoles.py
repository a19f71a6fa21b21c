"""A file's pressure insoles."""

from collections.abc import Iterator

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import Clock, Insole, Side, placement_name
from kinelake.lake.sites import names
from kinelake.lake.sites.conform.reading import Sheet, SourceColumn
from kinelake.lake.sites.conform.sensors import Columns, Raw, Sensor, by_axis, find, fixed_side
from kinelake.lake.sites.corrections import NOT_WORN
from kinelake.lake.sites.plan import Recipe
from kinelake.lake.sites.schema import CopEdges, InsoleSpec

_N_PER_KPA_CM2 = 0.1


def insoles(sheet: Sheet, spec: InsoleSpec, recipe: Recipe) -> Iterator[Raw]:
    named = (spec.force, spec.cells)
    for sensor in find(sheet, spec.side, named, ("force", "pressure")):
        if not (any(named) or sensor.block.kind == "insole"):
            continue
        if (said := sensor.placed(spec.side, recipe.devices, "insole_") or sensor.side) == NOT_WORN:
            continue
        if raw := _read(sensor, spec, fixed_side(said, "insole", recipe.fixes)):
            yield raw


def _read(sensor: Sensor, spec: InsoleSpec, side: Side) -> Raw | None:
    sheet, block, name = sensor.sheet, sensor.block, placement_name("insole", side)
    total = _columns(sensor, spec.force, "force", name)
    total = [each for each in total if "total" in names.fold(each.channel.name)][:1] or total[:1]
    cells = _columns(sensor, spec.cells, "pressure", name)
    if not (total or cells):
        return None
    line = sheet.timeline((total or cells)[0].block)
    cells_kpa = sheet.values(cells, "pressure", spec.cells_unit, "cells_unit") if cells else None
    areas_cm2 = _per_cell(sheet, spec.cell_areas_cm2, block.cell_areas_cm2, len(cells), "cell_areas_cm2")
    positions = _per_cell(sheet, spec.cell_positions, block.cell_positions, len(cells), "cell_positions")
    # A format lays its insole out for the side that it believes; the site file, for the right foot.
    mirrored = {side, block.side} == {"left", "right"}
    if positions is not None:
        positions = _across(positions, side) if spec.cell_positions else _mirrored(positions) if mirrored else positions

    if total:
        force_n = sheet.values(total, "force", spec.force_unit, "force_unit")[:, 0]
    elif cells_kpa is not None and areas_cm2 is not None:
        force_n = _loads(cells_kpa, areas_cm2).sum(axis=1) * _N_PER_KPA_CM2
        # A format's grid has cells outside the insole; one that the site file names is meant to hold something.
        if spec.cells and 0 < len(empty := np.flatnonzero(_never_known(cells_kpa))) < len(cells):
            listed = ", ".join(cells[cell].channel.name for cell in empty[:5]) + ", …" * (len(empty) > 5)
            sheet.note("stuck_cell", f"{name} has nothing in {listed}. Its force lacks any load there.", name)
    else:
        force_n = np.full(len(line.t_s), np.nan)
        sheet.note("no_cell_areas", f"{name} has pressures but no force. Give cell_areas_cm2 in the site file.", name)
    if np.isnan(force_n).all() and (cells_kpa is None or _never_known(cells_kpa).all()):
        return None

    cop = _stated_cop(sensor, spec, side, name, mirrored=mirrored)
    if cop is None and cells_kpa is not None and positions is not None:
        loads = _loads(cells_kpa, np.ones(len(cells)) if areas_cm2 is None else areas_cm2)
        cop = _centre(np.maximum(loads, 0), positions)
    if cop is not None:
        cop[force_n <= 0] = np.nan
    insole = Insole(
        t_s=line.t_s,
        rate_hz=line.rate_hz,
        clock=Clock(""),
        side=side,
        force_n=force_n,
        cop=cop,
        cells_kpa=cells_kpa,
        cell_positions=positions,
    )
    return Raw(insole, sheet, line)


def _columns(sensor: Sensor, given: Columns | None, quantity: str, name: str) -> list[SourceColumn]:
    if not given:
        return sensor.described(quantity) if sensor.block.kind == "insole" else []
    if not (columns := sensor.columns(given)):
        sensor.sheet.note("sensor_absent", f"{name} has no {quantity} columns like {given}.", name)
    return columns


def _per_cell(sheet: Sheet, stated: object, described: Array | None, cells: int, key: str) -> Array | None:
    if not cells or stated is None:
        return described if described is not None and len(described) == cells else None
    values = np.full(cells, stated) if isinstance(stated, float) else np.array(stated, dtype=np.float64)
    if len(values) != cells:
        raise sheet.error("missing_signal", f"its insole has {cells} cells, but {key} lists {len(values)}.")
    return values


def _never_known(cells_kpa: Array) -> Mask:
    return np.asarray(np.isnan(np.fmax.reduce(cells_kpa)))


def _loads(cells_kpa: Array, areas_cm2: Array) -> Array:
    """A cell that never has a value lies outside the insole; one that drops out stays unknown."""
    outside = _never_known(cells_kpa)
    return np.where(outside & ~outside.all(), 0.0, cells_kpa * areas_cm2)


def _centre(loads: Array, positions: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(loads @ positions / loads.sum(axis=1, keepdims=True))


def _stated_cop(sensor: Sensor, spec: InsoleSpec, side: Side, name: str, *, mirrored: bool) -> Array | None:
    columns = _columns(sensor, spec.cop, "cop", name)
    if not spec.cop:
        axes = by_axis(columns)
        columns = [axes["x"], axes["y"]] if axes.keys() >= {"x", "y"} else []
    if not columns:
        return None
    cop = sensor.sheet.values(columns, None)
    if spec.cop_edges:
        return _fractions(cop, spec.cop_edges, side)
    return _mirrored(cop) if mirrored else cop


def _fractions(cop: Array, edges: CopEdges, side: Side) -> Array:
    anatomical = edges.medial is not None
    low, high = (edges.lateral, edges.medial) if anatomical else (edges.right, edges.left)
    start, end = np.array([[edges.heel, low], [edges.toe, high]], dtype=np.float64)
    fractions = (cop - start) / (end - start)
    return _across(fractions, side) if anatomical else fractions


def _across(lateral_to_medial: Array, side: Side) -> Array:
    """The medial edge is the right foot's left and the left foot's right; with no side it could be either."""
    if side == "unknown":
        return np.where([True, False], lateral_to_medial, np.nan)
    return _mirrored(lateral_to_medial) if side == "left" else lateral_to_medial


def _mirrored(fractions: Array) -> Array:
    return np.column_stack([fractions[:, 0], 1 - fractions[:, 1]])
