"""Models' folders for tests, made with no lake."""

from functools import cache

from kinelake.models.methods.kinenet.ensemble import Ensemble
from kinelake.models.trained.folder import pack
from kinelake.models.trained.manifest import Manifest, TrainingData, TrainingRecording
from kinelake.models.trained.out_of_distribution import seen_in
from tests.kinenet.fits import everything, recordings


@cache
def seen():
    return seen_in(everything(recordings(0, 9)[:8]))


def packed(fitted, uses, **changes):
    method = "kinenet" if isinstance(fitted, Ensemble) else "ridge"
    training = TrainingData.of([TrainingRecording("sim", "sim-P01", "walk", 1.2, True, 70, 5, ["ab12"])])
    fields = {"model_id": "tiny", "model": method, "method": method, "own_code": None, "events": "none", "files": {}}
    return pack(fitted, Manifest(**fields | {"uses": uses, "seen": seen(), "training": training} | changes))
