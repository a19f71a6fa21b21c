"""Records what a method, the making of examples or scoring gives: `python -m tests.models.record NAME...`.

A stored result is reused for as long as these keep their versions, so their outputs must not change under one version.
The walkers here are formulas, so that no change to the simulator moves a recorded figure.
"""

import json
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from torch import nn

from kinelake.lake.recording import Body, Clock, Force, Imu, Insole, Recording, Stance, Trial
from kinelake.models import registry, scoring
from kinelake.models.contract import AXES, Estimate
from kinelake.models.inputs import examples
from kinelake.models.sensors import SensorSet
from tests.models.cases import TINY, events_for, fit

FOLDER = Path(__file__).with_name("recorded")
NAMES = [*TINY, "examples", "scoring"]
_DURATION_S = 4
# After fewer steps these still give nearly a constant, which would hide a change.
_LONGER = {"lima-hybrid": {"steps": 6}, "olugbon-ann": {"steps": 40}, "kinenet-adapted": {"steps": 20}}


def walker(person, imu_hz=100, plate_hz=100, stance_share=0.62):
    mass_kg, stride_s = 60 + 7 * person, 1.013 + 0.047 * person
    streams, stances = {"imus": [], "insoles": [], "forces": []}, []
    for side, first_s in (("left", -0.3), ("right", stride_s / 2 - 0.3)):

        def stream(rate_hz, side=side, first_s=first_s):
            t_s = np.arange(_DURATION_S * rate_hz) / rate_hz
            return {"t_s": t_s, "rate_hz": rate_hz, "clock": Clock("lab"), "side": side}, (t_s - first_s) / stride_s % 1

        common, cycle = stream(imu_hz)
        for number, segment in enumerate(("foot", "shank", "sacrum")[: 3 if side == "left" else 2]):
            waves = np.sin(2 * np.pi * np.outer(cycle, [1, 2, 3, 2, 1, 3]) + np.arange(6) + number + 0.2 * person)
            waves[:, 4] = np.where(cycle > stance_share, -3 * _arch((cycle - stance_share) / (1 - stance_share)), 0.5)
            acc, gyr = _rounded(4 * waves[:, :3] + [0, 0, 9.81]), _rounded(2 * waves[:, 3:])
            place = common | {"segment": segment, "side": "unknown" if segment == "sacrum" else side}
            streams["imus"].append(Imu(**place, acc_mps2=acc, gyr_radps=gyr, frame="segment"))

        common, cycle = stream(plate_hz)
        phase = np.minimum(cycle / stance_share, 1)
        up = (1.05 + 0.02 * person) * (_arch(phase) + 0.3 * _arch(3 * phase))
        force_n = _rounded(
            9.81 * mass_kg * np.c_[-0.2 * _arch(2 * phase), 0.05 * up * (1 if side == "left" else -1), up]
        )
        streams["forces"].append(Force(**common, force_n=force_n))
        cells = np.array([[0.1, 0.5], [0.5, 0.3], [0.9, 0.6]])
        cells_kpa = _rounded(200 * up[:, None] * np.maximum(0.4 - np.abs(phase[:, None] - cells[:, 0]), 0))
        cop = np.where(phase[:, None] < 1, _rounded(np.c_[phase, 0.4 + 0.2 * phase]), np.nan)
        insole = Insole(**common, force_n=0.9 * force_n[:, 2], cop=cop, cells_kpa=cells_kpa, cell_positions=cells)
        streams["insoles"].append(insole)

        for start_s in np.arange(first_s, _DURATION_S, stride_s).tolist():
            end_s = start_s + stance_share * stride_s
            reason = None if start_s > 0 and end_s < _DURATION_S else "cut_off"
            stances += [Stance(source, side, start_s, end_s, reason=reason) for source in ("plate", "insole")]
    return Recording(
        trial=Trial(site="lab", subject=f"lab-{person}", recording=f"lab-{person}-1", task="walk", movement="walk"),
        body=Body(mass_kg=mass_kg, height_m=1.6 + 0.05 * person),
        stances=tuple(stances),
        **{kind: tuple(each) for kind, each in streams.items()},
    )


def _arch(phase):
    return np.sin(np.pi * phase)


def _rounded(values):
    """Processors differ in a sine's last bit, and a forest's splits would follow it."""
    return np.round(values, 3).astype(np.float32)


def method_outputs(name):
    needs = registry.method(name).needs
    uses = [(TINY[name][0], "plate", events_for(name))] if "plate" in needs.targets else []
    uses += [(TINY[name][0], "insole", "none")] if needs.events == "optional" else []
    uses += [("sacrum:acc", "total", "none")] if "total" in needs.targets else []
    for sensors, target, events in uses:
        *others, tested = (examples.labelled(walker(n), SensorSet.parse(sensors), target, events) for n in range(7))
        with _alike_on_every_processor():
            model = fit(name, [foot for feet in others for foot in feet], sensors, **_LONGER.get(name, {}))
        for foot in tested:
            for part, values in vars(model.predict(foot.example)).items():
                if values is not None:
                    yield f"{target} {foot.example.side} {part}", values[::19]


@contextmanager
def _alike_on_every_processor():
    """No GPU, no bfloat16, and no dropout, whose masks come from a library that depends on the processor."""

    def without_dropout(module, _):
        if isinstance(module, nn.Dropout | nn.RNNBase):
            module.eval()

    with (
        patch("torch.cuda.is_available", bool),
        patch("torch.cpu._is_avx512_bf16_supported", bool, create=True),
        torch.nn.modules.module.register_module_forward_pre_hook(without_dropout),
    ):
        yield


def example_outputs():
    source = walker(0, imu_hz=148, plate_hz=1000)
    everything = SensorSet.parse("total+sacrum+shank+insole+insole:cops+insole:cells")
    for key, values in examples.labelled(source, everything, "plate", "none")[0].example.inputs.items():
        yield key, values[::19]
    for sensors, target, events in [
        ("shank", "plate", "estimated"),
        ("foot", "insole", "estimated"),
        ("insole", "plate", "estimated"),
        ("shank", "plate", "reference"),
        ("sacrum", "total", "none"),
    ]:
        item = examples.labelled(source, SensorSet.parse(sensors), target, events)[0]
        yield f"{target} reference", np.c_[item.example.t_s, item.force_bw][::19]
        yield f"{target} stances", item.stances
        yield f"{sensors} {events} events", [*item.example.stances, *item.example.other_stances]
    slots = examples.shared_slots(source, [everything], total=True)
    yield "inputs of a shared fit", [len(slot.inputs) for slot in slots]


def scoring_outputs():
    for target, events, stance_share in (
        ("plate", "reference", 0.62),
        ("insole", "none", 0.62),
        ("total", "none", 0.4),
    ):
        source = walker(0, plate_hz=1000, stance_share=stance_share)
        item = examples.labelled(source, SensorSet.parse("sacrum"), target, events)[0]
        force_bw = 0.9 * np.roll(item.force_bw, 2, axis=0) + 0.01
        force_bw[300:320] = np.nan
        estimate = Estimate(force_bw, force_bw - 0.0777, force_bw + 0.0777)
        comparison = scoring.compare(source, item.example, estimate, AXES, events)
        yield f"{target} support", comparison.support[::19]
        for row in scoring.score_rows(comparison):
            about = f"{target} {row.pop('span')} {row.pop('axis')}"
            yield about, list((row | {"samples_hash": row["samples_hash"] % 97}).values())
        for row in scoring.outcome_rows(comparison):
            yield f"{target} stance {row['stance']} {row['outcome']}", [row["measured"], row["estimated"]]


def present(name):
    """The version and the outputs of the code as it is."""
    if name in TINY:
        version, outputs = registry.version(registry.method(name)), method_outputs(name)
    else:
        module, outputs = (examples, example_outputs()) if name == "examples" else (scoring, scoring_outputs())
        version = module.VERSION
    return version, {key: np.array(values, float).ravel() for key, values in outputs}


def recorded(name):
    stored = json.loads((FOLDER / f"{name}.json").read_text())
    return stored.pop("version"), {key: np.array(values, float) for key, values in stored.items()}


def changed(outputs, before):
    """The outputs that differ by more than processors do."""

    def same(new, old):
        return new.shape == old.shape and np.allclose(new, old, rtol=1e-4, atol=1e-3, equal_nan=True)

    return sorted(
        outputs.keys() ^ before.keys() | {k for k in outputs.keys() & before.keys() if not same(outputs[k], before[k])}
    )


def record(name):
    file, (version, outputs) = FOLDER / f"{name}.json", present(name)
    if file.exists() and (before := recorded(name))[0] == version and (keys := changed(outputs, before[1])):
        sys.exit(f"{name} gives other outputs ({keys[0]}) under version {version}. Raise its version first.")
    rows = {key: [None if np.isnan(x) else round(x, 5) for x in values.tolist()] for key, values in outputs.items()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in ({"version": version} | rows).items())
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for each in sys.argv[1:]:
        record(each)
