"""Forces for files that are in no lake, read and conformed exactly as ingest would."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.capture import Capture
from kinelake.lake.recording import Recording
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.standalone import capture_files
from kinelake.models.contract import Target
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.prediction import Prediction, predict

_MENDED_BY_A_SITE_FILE = ("bad_axes", "bad_clock", "missing_signal", "wrong_unit")


def predict_files(
    model: TrainedModel,
    files: Sequence[str],
    *,
    mass_kg: float,
    height_m: float | None = None,
    site: Site | None = None,
    placements: Sequence[str] = (),
    sensors: str | None = None,
    target: Target | None = None,
    contents: Mapping[str, bytes] | None = None,
) -> Prediction:
    """`contents` are the files' bytes, if they lie on no disk."""
    if not files:
        raise UsageError("Give at least one file of a worn sensor.")
    if not 0 < mass_kg < 400:
        raise UsageError(f"A mass of {mass_kg:g} kg cannot be right. Give the person's mass in kilograms.")
    read = partial(
        capture_files, files, mass_kg=mass_kg, height_m=height_m, site=site, placements=placements, contents=contents
    )
    return predict(model, _recordings(read, site), sensors, target)


def _recordings(read: Callable[[], list[Capture]], site: Site | None) -> Iterator[Recording]:
    try:
        captures = read()
        while captures:
            # Each is let go once it is assembled, or a long file's samples would be held twice.
            worn = bool(captures[0].imus or captures[0].insoles or captures[0].lab.clusters)
            recording = assemble(captures.pop(0))
            if not (recording.streams or worn):
                remedy = "Give a worn sensor's file, or for virtual IMUs a --site that names [lab.clusters]."
                raise InputError(f"{recording.trial.recording}: it holds only plates or markers. {remedy}")
            for each in recording.findings:
                if each.severity == "error":
                    where = each.source_file or recording.trial.recording
                    raise InputError(f"{where}: {each.message.removeprefix(f'{where}: ')}", each.code)
            yield recording
    except InputError as error:
        if site or error.code not in _MENDED_BY_A_SITE_FILE:
            raise
        raise InputError(f"{error} `kinelake init FOLDER` drafts a site file, for --site.", error.code) from None
