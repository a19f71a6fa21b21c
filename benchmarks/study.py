"""A whole study of 2,000 simulated people, command by command, and from its cost that of 10,000 people on 32 cores."""

from collections.abc import Iterator

import kinelake
from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace, size_mb

_PEOPLE, _CORES = 10_000, 32
_COMMANDS = {
    "cohort": "everyone --split kfold:2",
    # One pass over the cohort decides the steps, so that the network's cost too follows the number of people.
    "train": "--cohort everyone --model kinenet --sensors shank --target insole --set members=1 --set steps=1 "
    "--set epochs=1",
    "report": "",
}
_WHOLE_COHORTS_FIT = "SELECT seconds FROM runs WHERE model = 'kinenet' AND fold IS NULL"


def whole(space: Workspace) -> Iterator[Figure]:
    site = space.study
    ran = {"ingest": site.first_ingest}
    ran |= {name: commands.kinelake(name, *words.split(), "--lake", site.lake) for name, words in _COMMANDS.items()}
    for name, each in ran.items():
        yield Figure(f"{site.people:,} people: `{name}`", [each.seconds], "its processor time", [each.processor_s])
        yield Figure("its peak memory", [each.peak_mb], unit="MB")
    fit_s, lake_gb = kinelake.open(site.lake).sql(_WHOLE_COHORTS_FIT).item(), size_mb(site.lake) / 1000
    yield Figure("of `train`, the network's fit on everyone", [fit_s])
    yield Figure("the lake, with its results", [lake_gb], unit="GB")

    times, large = _PEOPLE / site.people, f"worked out for {_PEOPLE:,} people"
    spread_s = {name: each.processor_s / _CORES for name, each in ran.items()}
    least_s = {
        "`ingest`": spread_s["ingest"],
        "`train`": max(spread_s["train"], fit_s),
        "`cohort` and `report`": ran["cohort"].seconds + ran["report"].seconds,
    }
    for name, seconds in (least_s | {"the whole study": sum(least_s.values())}).items():
        yield Figure(f"{large} on {_CORES} cores: {name}", [times * seconds / 60], unit="min")
    yield Figure(f"{large}: processor time", [times * sum(each.processor_s for each in ran.values()) / 3600], unit="h")
    yield Figure(f"{large}: the lake", [times * lake_gb], unit="GB")
