from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from plotly.offline import get_plotlyjs

from kinelake.dashboards.charts import dots, style
from kinelake.dashboards.charts.signals import Curve, Panel, signals
from kinelake.dashboards.html.force_plot import force_plot
from kinelake.dashboards.pages.accuracy import MEASURES
from kinelake.models import registry


def forces(recording, duration_s):
    """Both feet, each with a step of its own height in every second."""
    t_s = np.arange(100 * duration_s) / 100
    heights = np.random.default_rng(0).uniform(1, 3, duration_s).repeat(100)
    up = (heights * np.sin(2 * np.pi * t_s).clip(0)).astype(np.float32)
    curves = {"f_v_bw": up, "f_v_lower_bw": up - 0.1, "f_v_upper_bw": up + 0.1, "f_ap_bw": up / 5, "f_ml_bw": up / 20}
    return pl.concat(pl.DataFrame({"recording": recording, "side": s, "t_s": t_s, **curves}) for s in ("left", "right"))


def force_page(forces):
    about = {"model_id": "net-1", "mass_kg": 70, "used": ["walk: shanks → plate"], "warnings": ["It is <clipped>."]}
    return force_plot(SimpleNamespace(forces=forces, **about))


def drawn(rows, **more):
    return signals([Panel("Force", "BW", [Curve("Estimate", style.BLUE, rows)])], **more).data


def test_every_built_in_model_has_a_colour_of_its_own_that_no_other_model_takes():
    built_in = [name for name in registry.names() if not registry.own_modules(name)]
    assert set(built_in) == set(style.MODEL_COLOURS)
    assert len(set(map(style.colour, built_in))) == len(built_in)
    assert not {style.colour(f"mine-{n}") for n in range(50)} & set(style.MODEL_COLOURS.values())


@pytest.mark.parametrize(("constant_bw", "notes"), [(0.7, ["Off the scale: mean-curve, 0.700 BW"]), (0.12, [])])
def test_a_far_constant_is_named_and_does_not_flatten_the_chart(constant_bw, notes):
    models, errors_bw = ["ridge", "mean-curve"], [0.1, constant_bw]
    names, errors = ("title", "model", "hover"), ("rmse_bw", "rmse_bw_low", "rmse_bw_high")
    means = pl.DataFrame(dict.fromkeys(names, models) | dict.fromkeys(errors, errors_bw))
    layout = dots.ranking(means, None, style.RMSE).layout
    assert [note.text for note in layout.annotations] == notes
    assert layout.xaxis.range == (pytest.approx((0, 0.12)) if notes else None)


def marks(measure, **values):
    rows = pl.DataFrame({name: list(values) for name in ("title", "model", "hover")})
    return rows.with_columns(pl.Series(measure.column + end, list(values.values())) for end in ("", "_low", "_high"))


@pytest.mark.parametrize(
    ("measure", "values", "note", "shown"),
    [
        (style.RMSE, {"a": 0.1, "b": 0.15, "poor": 2.0}, "poor, 2.000 BW", (0, 0.18)),
        (MEASURES["r2"], {"a": 0.99, "b": 0.9, "poor": -25.0}, "poor, -25.00", (0.88, 1.0024)),
    ],
)
def test_one_poor_model_is_named_and_does_not_flatten_the_rest(measure, values, note, shown):
    layout = dots.ranking(marks(measure, **values), None, measure).layout
    assert [note.text for note in layout.annotations] == [f"Off the scale: {note}"]
    assert layout.xaxis.range == pytest.approx(shown)


def test_many_people_run_down_the_page_each_beside_their_own_mean():
    names = [f"clinic-P{person:02}" for person in range(30)]
    means = pl.concat(marks(style.RMSE, net=0.1 + person / 1000) for person in range(30))
    means = means.with_columns(category=pl.Series(names), panel=pl.lit("clinic"), subjects=1, rank=1)
    figure = dots.breakdown(means, means, style.RMSE, "Person")
    drawn = figure.data[-1]
    assert [figure.layout.yaxis.ticktext[round(y)] for y in drawn.y] == names
    assert list(drawn.x) == means["rmse_bw"].to_list()
    assert figure.layout.height > 20 * len(names)


def test_an_hour_is_thinned_without_losing_the_peak_of_any_step():
    rows = forces("hour", 3600).filter(side="left").select("t_s", value="f_v_bw")
    (line,) = drawn(rows, most_points=30_000)
    assert len(line.y) <= 30_000
    peaks = pl.DataFrame({"step": line.x // 1, "y": line.y}).group_by("step").max().sort("step")["y"]
    assert peaks.to_list() == rows["value"].to_numpy().reshape(3600, 100).max(1).tolist()


def test_the_plot_of_an_hour_stays_light():
    assert len(force_page(forces("hour", 3600))) - len(get_plotlyjs()) < 4e6


@pytest.mark.parametrize("most_points", [40, 4000])
def test_no_line_is_drawn_across_a_time_without_samples(most_points):
    rows = pl.DataFrame({"t_s": np.r_[0:100, 300:400] / 100, "value": 1.0})
    (line,) = drawn(rows, most_points=most_points)
    assert np.nanmax(np.diff(np.where(np.isnan(line.y), np.nan, line.x))) < 0.5


def test_an_interval_has_a_band_for_each_stretch_that_has_one():
    values = [1.0, 1.0, None, 2.0, 2.0]
    rows = pl.DataFrame({"t_s": np.arange(5.0), "value": values, "lower": values, "upper": values})
    band, _ = drawn(rows)
    np.testing.assert_array_equal(band.x, [0, 1, 1, 0, np.nan, 3, 4, 4, 3, np.nan])


def test_a_recording_without_an_estimate_says_so():
    nothing = forces("trial", 1).select("recording", "side", "t_s", f_v_bw=pl.lit(None, pl.Float32))
    assert "gave no estimate" in force_page(nothing)


def test_the_plot_names_its_model_and_keeps_the_warnings():
    page = force_page(forces("walk", 1))
    assert all(said in page for said in ("the model net-1", "Sensors: shanks", "It is &lt;clipped&gt;."))
