"""Train the shipped model again, test it in three other labs, and write its folder to build/pretrained/.

Each finished step is kept, so after an interruption the same command goes on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import kinelake
from kinelake.lake.base.locations import Location
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.contract import Target
from kinelake.models.trained import folder
from kinelake.models.trained.accuracy import Accuracy
from kinelake.models.trained.card import card
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.manifest import Credit
from kinelake.pipelines import saved_models
from kinelake.pipelines.predict.model_accuracy import accuracies, force_errors
from kinelake.pipelines.study import Study, load_study
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.task import run_fit

NAME = "pretrained-1"
STUDY = Path(__file__).with_suffix(".toml")
SITES = Path(__file__).parents[1] / "examples/sites"
BUILD = Path("build/pretrained")

_VIRTUAL = (
    *("foot:acc", "foot", "feet:acc", "feet", "shank:acc", "shank", "shanks:acc", "shanks", "thighs"),
    *("shanks+feet", "sacrum+feet", "sacrum+shanks", "sacrum+shanks+feet"),
)
UNSEEN_LABS = ("bach2022", "schreiber2019", "hamner2013")
TESTS: Sequence[tuple[Sequence[str], Target]] = (
    (("shank:acc", *(f"{sensors}@virtual" for sensors in _VIRTUAL)), "plate"),
    (("sacrum:acc@virtual", "sacrum@virtual"), "total"),
)
CREDITS = {
    "grouvel2023": Credit(
        citation="Grouvel et al., Scientific Data 10:180 (2023)",
        licence="CC BY 4.0",
        url="https://doi.org/10.1038/s41597-023-02077-3",
    ),
    "fukuchi2017": Credit(
        citation="Fukuchi, Fukuchi and Duarte, PeerJ 5:e3298 (2017)",
        licence="CC BY 4.0, as third parties state it",
        url="https://doi.org/10.6084/m9.figshare.4543435",
    ),
    "dixon2017": Credit(
        citation="The sample study of biomechZoo, Dixon et al. (2017)",
        licence="its repository is MIT; the data have no licence of their own",
        url="https://doi.org/10.1016/j.cmpb.2016.11.007",
    ),
    "dorn2012": Credit(
        citation="Dorn, Schache and Pandy, Journal of Experimental Biology 215:1944 (2012)",
        licence="MIT, as a third party states it",
        url="https://doi.org/10.1242/jeb.064527",
    ),
    "opencap": Credit(
        citation="One person of OpenCap's validation, Uhlrich et al. (2023), from keenon/nimblephysics",
        licence="BSD-2-Clause",
    ),
}
NOTES = [
    "Only grouvel2023 has worn IMUs and insoles, stored at 14 to 47 Hz. All other IMUs were computed from markers.",
    "Squats, sit-to-stand and jumps rest on one person, and sprinting on another. No unseen lab tested them, nor any "
    "insole, trunk sensor or worn gyroscope.",
    "It sees no signal above about 15 Hz, so it misses the impact peak of running, and loading rates come out too low.",
    "In schreiber2019 the plates run 15 to 18 ms behind the markers. Its errors include that lag.",
    "Its intervals are too wide for a lone accelerometer, and too narrow where a lab's clocks disagree.",
    "The unseen labs reached no training, scaling or calibration. But their errors and mean curves were looked at for "
    "about 30 variants of the design, and they guided the limits by which a movement is called unfamiliar.",
]


def trained(study: Study, lake: kinelake.Lake) -> TrainedModel:
    """The study's fit on its whole cohort, under the shipped name."""
    lake.ingest(*study.site_files)
    for name, cohort in study.cohorts.items():
        lake.cohort(name, cohort.where, cohort.split)
    run = train(locate(lake.path), study, _only_kinenet)
    if run.failures:
        raise SystemExit("\n".join(run.failures))
    query = "SELECT DISTINCT model_id FROM runs WHERE run = ? AND model = 'kinenet'"
    model = saved_models.resolve(lake.sql(query, [run.run]).item(), lake.path)
    manifest = replace(model.manifest, model_id=NAME, any_sensors=True, credits=CREDITS, notes=NOTES)
    return replace(model, manifest=manifest, accuracy=None)


def accuracy_in_unseen_labs(model: str, lake: kinelake.Lake, labs: Sequence[str] = UNSEEN_LABS) -> Accuracy:
    """`lake` is not the one that the model was trained in, so that nothing of these labs can reach it."""
    lake.ingest(*(SITES / f"{lab}.toml" for lab in labs))
    lake.cohort("unseen", split="none")
    runs = [lake.evaluate(model, cohort="unseen", sensors=sensors, target=target) for sensors, target in TESTS]
    assert not any(run.seen_people or run.failures for run in runs)
    query = "SELECT DISTINCT experiment FROM runs WHERE run IN (SELECT unnest(?)) AND model = ? ORDER BY ALL"
    experiments = tuple(lake.sql(query, [[run.run for run in runs], model])["experiment"])
    snapshot = Snapshot(locate(lake.path))
    outcomes = accuracies(snapshot, {experiments})[experiments].outcomes
    return Accuracy(split="none", outcomes=outcomes, unseen_labs=force_errors(snapshot, experiments, by_lab=True))


def _only_kinenet(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
    """In this process, which has all cores. With nobody left out, baselines would show nothing."""
    yield [run_fit(data, fit) for fit in fits if fit.first.model.name == "kinenet"]


def main() -> None:
    model, out = trained(load_study(STUDY), kinelake.open(BUILD / "training")), Location.of(BUILD / NAME)
    folder.write(model, out)
    model = replace(model, accuracy=accuracy_in_unseen_labs(str(BUILD / NAME), kinelake.open(BUILD / "unseen")))
    folder.write(model, out)
    print(card(model))


if __name__ == "__main__":
    main()
