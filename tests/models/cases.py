"""Simulated people, and what each model is tried on."""

from dataclasses import replace
from functools import cache

import numpy as np

from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.models import registry
from kinelake.models.contract import Example, Job, Labelled
from kinelake.models.inputs import examples
from kinelake.models.inputs.grid import in_spans
from kinelake.models.sensors import SensorSet
from kinelake.models.trained import folder

# The sensors of each model, and the settings that make its fit take a moment. A new model needs a line here.
TINY = {
    "mean-curve": ("shank", {}),
    "ridge": ("shank", {}),
    "mass-acceleration": ("sacrum:acc", {}),
    "mean-transition": ("total", {}),
    "sta": ("total", {}),
    "lima-bilstm": ("foot:acc", {"steps": 2, "batch": 4, "window": 6}),
    "lima-tcn": ("foot:acc", {"steps": 2, "batch": 4}),
    "lima-hybrid": ("foot:acc", {"steps": 2, "batch": 4, "window": 6}),
    "leporace-mlp": ("shank:acc", {"iterations": 3, "units": [5, 6]}),
    "olugbon-ann": ("feet+insoles:cops", {"steps": 5}),
    "olugbon-forest": ("feet+insoles:cops", {"trees": 3}),
    "olugbon-bilstm": ("feet+insoles:cops", {"steps": 2, "batch": 2, "samples_per_step": 20}),
    "park-gru": ("total+shanks", {"steps": 8, "batch": 2, "frames": 10}),
    "li-wavelet": ("shank:acc", {"steps": 5}),
    "li-ffnn": ("shank:acc", {"steps": 5}),
    "kinenet": ("shank", {"steps": 10, "width": 16}),
    "kinenet-adapted": ("shank", {"steps": 2}),
}


@cache
def recording(person, movement="walk", duration_s=4.0, **options):
    return as_recording(simulate(people(person + 1)[person], movement, duration_s=duration_s, **options))


def events_for(name):
    return "none" if registry.method(name).needs.events == "unused" else "reference"


def target_for(name):
    return "plate" if "plate" in registry.method(name).needs.targets else "total"


def feet(name, source, sensors=None, events=None):
    """A recording's left and right foot, or else its total, as that model is given them."""
    sensors = SensorSet.parse(sensors or TINY[name][0])
    return examples.labelled(source, sensors, target_for(name), events or events_for(name))


def cohort(name, persons=(0, 1, 2), **options):
    return [foot for person in persons for foot in feet(name, recording(person), **options)]


def fit(name, train, sensors=None, seed=0, **changes):
    method = registry.method(name)
    settings = {**method.settings("quick"), **TINY[name][1], **changes}
    sensors, target = SensorSet.parse(sensors or TINY[name][0]), train[0].example.target if train else "plate"
    job = Job(sensors=(sensors,), targets=(target,), settings=settings, seed=seed)
    return method.adapt(shipped(), train, job) if registry.start(method, settings) else method.fit(train, job)


@cache
def shipped():
    """By its fixed name, which always gives the same forces."""
    return folder.find("pretrained-1").fitted


def with_inputs(example, change):
    return replace(example, inputs={key: change(values.copy()) for key, values in example.inputs.items()})


def unknown_in(example, rows):
    def blank(values):
        values[rows] = np.nan
        return values

    return with_inputs(example, blank)


def cropped(foot, rows):
    example = replace(with_inputs(foot.example, lambda v: v[rows]), t_s=foot.example.t_s[rows])
    return replace(
        foot, example=replace(example, stances=(), other_stances=()), force_bw=foot.force_bw[rows], stances=()
    )


def made_up(inputs, force_bw, subject="a", side="right", **fields):
    """A foot with just these inputs and this (n, 3) reference."""
    example = Example(
        t_s=np.arange(len(force_bw)) / 100,
        inputs={key: np.asarray(values, np.float32) for key, values in inputs.items()},
        rates_hz=dict.fromkeys(inputs, 100.0),
        side=side,
        target="plate",
        mass_kg=70,
        **fields,
    )
    return Labelled(
        example=example, force_bw=force_bw, stances=example.stances, subject=subject, site="x", movement="walk"
    )


def in_stance(foot):
    return in_spans(foot.example.t_s, foot.stances)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
