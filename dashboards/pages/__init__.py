"""The pages. Each is a function from a view to blocks, so the app and the report show the same ones."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from kinelake.dashboards.blocks import Block
from kinelake.dashboards.pages import (
    accuracy,
    agreement,
    compare,
    models,
    overview,
    person,
    protocol,
    quality,
    recording,
    runs,
    sensors,
    waveforms,
)
from kinelake.dashboards.pages.results import of_results
from kinelake.dashboards.queries.state import FILTERS, TRIAL_FILTERS, PageState


class Page(NamedTuple):
    name: str
    """Its place in the URL."""
    question: str
    blocks: Callable[[PageState], Iterator[Block]]
    filters: tuple[str, ...] = FILTERS
    """Those that it obeys."""

    @property
    def title(self) -> str:
        return self.name.capitalize()


PAGES = (
    Page("overview", "Which model is best, and what is in the lake?", overview.page),
    Page("accuracy", "How large is the error, and where?", of_results(accuracy.page)),
    Page("sensors", "What does each further sensor buy?", of_results(sensors.page)),
    Page("compare", "Is A really better than B?", of_results(compare.page)),
    Page("waveforms", "Where in the step is it wrong?", of_results(waveforms.page)),
    Page("agreement", "Can I trust peaks, loading rate and impulse?", of_results(agreement.page)),
    Page("models", "Does retraining help, and which model is in use?", models.page),
    Page("recording", "What happened in one trial?", recording.page, ("axis", *TRIAL_FILTERS, "run")),
    Page("quality", "What was rejected or flagged, and what can I do?", quality.page, ("site", "subject")),
    Page("protocol", "What is missing from each person's visits?", protocol.page, ("site", "subject")),
    Page("person", "Has this person changed over their visits?", person.page, ()),
    Page("runs", "What ran, for how long, and what failed?", runs.page, ("run",)),
)
