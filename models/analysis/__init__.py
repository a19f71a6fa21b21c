"""Every statistic that Kinelake reports. `select` gives groups of comparable results; the rest analyse one group."""

from kinelake.lake.signals.outcomes import OUTCOMES
from kinelake.models.analysis.bland_altman import agreement, step_outcomes
from kinelake.models.analysis.comparisons import anova, baseline_losses, differences, smallest_sensor_sets
from kinelake.models.analysis.experiments import MARKS, Experiment
from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.phases import curve_similarity, support_errors
from kinelake.models.analysis.placements import placement_ranking
from kinelake.models.analysis.pooling import accuracy, subject_accuracy, training, worst_recordings
from kinelake.models.analysis.queries import Filter, Queryable
from kinelake.models.analysis.retrainings import over_retrainings
from kinelake.models.analysis.selection import Selection, select
from kinelake.models.analysis.t_maps import spm
from kinelake.models.analysis.waveforms import curve_bands, stance_curves, waveform_pca

Lake = Queryable
"""Anything with the `sql` method of `kinelake.Lake`."""

__all__ = [
    "MARKS",
    "OUTCOMES",
    "Experiment",
    "Filter",
    "Group",
    "Lake",
    "Selection",
    "accuracy",
    "agreement",
    "anova",
    "baseline_losses",
    "curve_bands",
    "curve_similarity",
    "differences",
    "over_retrainings",
    "placement_ranking",
    "select",
    "smallest_sensor_sets",
    "spm",
    "stance_curves",
    "step_outcomes",
    "subject_accuracy",
    "support_errors",
    "training",
    "waveform_pca",
    "worst_recordings",
]
