"""Run an exported model with NumPy and ONNX Runtime alone.

    python run_onnx.py FOLDER SIGNALS.npz SIDE MASS_KG > forces.csv

FOLDER is what `kinelake export` wrote. SIGNALS.npz holds one (samples, columns) array for each input that its
model.json lists for SIDE, such as `shank_left.acc`: at 100 Hz, in SI units and in the segment's frame. SIDE is
`both` for a model of the total force.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
import onnxruntime


def main(folder: str, signals: str, side: str, mass_kg: str) -> None:
    model = json.loads(Path(folder, "model.json").read_text(encoding="utf-8"))
    if side not in model["graphs"]:
        sys.exit(f"SIDE must be one of: {', '.join(model['graphs'])}.")
    for warning in model.get("warnings", ()):
        print(f"Warning: {warning}", file=sys.stderr)
    graph = model["graphs"][side]
    arrays = np.load(signals)
    if missing := [name for name in graph["inputs"] if name not in arrays]:
        sys.exit(f"{signals} lacks {', '.join(missing)}.")

    session = onnxruntime.InferenceSession(Path(folder, graph["file"]), providers=["CPUExecutionProvider"])
    outputs_bw = session.run(graph["outputs"], {name: arrays[name].astype(np.float32) for name in graph["inputs"]})

    forces_n = np.hstack(outputs_bw) * float(mass_kg) * model["gravity_mps2"]
    t_s = np.arange(len(forces_n)) / model["rate_hz"]
    columns = [f"{output.removesuffix('_bw')}_{axis}_n" for output in graph["outputs"] for axis in model["axes"]]
    header = ",".join(["t_s", *columns])
    np.savetxt(sys.stdout, np.column_stack([t_s, forces_n]), fmt="%.3f", delimiter=",", header=header, comments="")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
