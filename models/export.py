"""A fitted model as ONNX graphs that run without Kinelake, preprocessing included."""

import io
import json
import warnings
from collections.abc import Sequence
from typing import Any, Protocol, get_args, runtime_checkable

import onnx
import torch

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Origin, Side
from kinelake.models.contract import AXES, RATE_HZ, Fitted, Target
from kinelake.models.sensors import SensorSet

_OPSET = 17
_OUTPUTS = ("force_bw", "lower_bw", "upper_bw")
_SEGMENT_AXES = ["x (forward)", "y (left)", "z (up)"]
_INSOLE_AXES = ["heel (0) to toe (1)", "right edge (0) to left edge (1)"]
_SIGNALS = {
    "acc": {"unit": "m/s2, gravity included", "columns": _SEGMENT_AXES},
    "gyr": {"unit": "rad/s", "columns": _SEGMENT_AXES},
    "force": {"unit": "body weights", "columns": ["normal force"]},
    "cop": {"unit": "fraction of the insole", "columns": _INSOLE_AXES},
    "cops": {"unit": "fraction of the insole, centre of the pressed cells", "columns": _INSOLE_AXES},
}
DESCRIPTION = "model.json"
ONNX_FILES = (DESCRIPTION, *(f"{side}.onnx" for side in get_args(Side)))
EXPECTATIONS = f"""\
There is one graph for each foot, or one for the total.
`model.json` lists their inputs and outputs. A graph scales and mirrors its inputs itself,
but it cannot check the following, and **gives wrong forces without warning if any is not met**:

- **Rate.** One row every {1000 / RATE_HZ:g} ms ({RATE_HZ:g} Hz), with all sensors on one clock. Low-pass filter a
  faster stream before you resample it.
- **Units.** Acceleration in m/s² with gravity included, so that a still sensor reads +{GRAVITY_MPS2:.2f} upwards;
  angular velocity in rad/s.
- **Axes.** The segment's frame, not the sensor's: in upright stance x points forward, y to the left and z up, on both
  legs. Kinelake turns a sensor's own axes to this frame when it reads a file; the graph does not.
- **Gaps.** NaN where a value is unknown, never zero. The force is NaN where the model has no answer.

Inputs are float32 of shape (samples, columns), of any length. Outputs have the shape (samples, 3): the force on the
body forward, to the left and up, in body weights. Multiply by mass × {GRAVITY_MPS2} for newtons. `lower_bw` and
`upper_bw`, where a graph has them, bound the 90 % prediction interval.
"""


@runtime_checkable
class Exportable(Protocol):
    """What a fitted model needs in order to be exported as ONNX graphs."""

    def graph(self, keys: Sequence[str], side: Side, target: Target, origin: Origin) -> torch.nn.Module:
        """The whole model, preprocessing included, for one foot.

        Args:
            keys: The inputs of an `Example` that the graph is given, in that order.
            side: The foot, or `both` for the total.
            target: The instrument whose reading is estimated.
            origin: Whether the sensors are worn or computed from markers.

        Returns:
            A module from those (n, k) inputs to a tuple: the (n, 3) force in body weights, and its bounds if any.
        """


def onnx_files(fitted: Fitted, sensors: SensorSet, target: Target, caveats: Sequence[str] = ()) -> dict[str, bytes]:
    """A graph for each foot and their description, by file name. A `UsageError` says why there can be none."""
    if not isinstance(fitted, Exportable):
        raise UsageError("Part of this model has no ONNX form; `kinenet` and `ridge` have one.")
    if others := sorted(sensors.signals - _SIGNALS.keys()):
        raise UsageError(f"A model that takes {' or '.join(others)} has no ONNX form.")
    files: dict[str, bytes] = {}
    graphs = {}
    for side in _sides(sensors, target):
        keys = sensors.inputs(side)
        model = _traced(fitted.graph(keys, side, target, sensors.origin), keys)
        model.doc_string = "\n\n".join([*caveats, EXPECTATIONS])
        files[f"{side}.onnx"] = model.SerializeToString()
        graphs[side] = {
            "file": f"{side}.onnx",
            "inputs": {key: _signal(key) for key in keys},
            "outputs": [output.name for output in model.graph.output],
        }
    description = {
        "format": 1,
        "sensors": str(sensors),
        "target": target,
        "rate_hz": RATE_HZ,
        "frame": "segment",
        "gravity_mps2": GRAVITY_MPS2,
        "axes": AXES,
        "graphs": graphs,
        "warnings": list(caveats),
    }
    return files | {DESCRIPTION: f"{json.dumps(description, indent=2)}\n".encode()}


def _sides(sensors: SensorSet, target: Target) -> tuple[Side, ...]:
    """A foot of unknown side can be served only by sensors that are worn on that same leg."""
    if target == "total":
        return ("both",)
    own_leg = all(part.sides == "own" for part in sensors.parts) and sensors.needs_a_foot
    return ("left", "right", "unknown") if own_leg else ("left", "right")


def _signal(key: str) -> dict[str, Any]:
    return _SIGNALS[key.rpartition(".")[2]]


def _traced(graph: torch.nn.Module, keys: Sequence[str]) -> onnx.ModelProto:
    inputs = tuple(torch.ones(301, len(_signal(key)["columns"])) for key in keys)
    outputs = _OUTPUTS[: len(graph(*inputs))]
    written = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter warns that it is the older one; the newer needs a further compiler package.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            graph.eval(),
            inputs,
            written,  # type: ignore[arg-type]
            input_names=keys,
            output_names=outputs,
            dynamic_axes={name: {0: "samples"} for name in (*keys, *outputs)},
            opset_version=_OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(written.getvalue())
    onnx.checker.check_model(model)
    return model
