"""The report on one person, from steps whose outcomes are known by formula."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from kinelake.dashboards.blocks import Answer, Chart, Notes, Paragraph, TableBlock
from kinelake.dashboards.blocks.fields import columns
from kinelake.dashboards.html import person
from kinelake.lake.signals import outcomes

PEAKS_BW = {"left": 1.2, "right": 1.0}


@pytest.fixture(scope="module")
def prediction():
    """Half a sine in the first 0.6 s of each second. The left foot's last step is an unfamiliar one of 3 BW."""
    t_s = np.arange(600) / 100
    forces, steps, summary = [], [], []
    for side, peak_bw in PEAKS_BW.items():
        phase = ((t_s % 1 - 0.2) / 0.6).clip(0, 1)
        up_bw = np.where((t_s > 5) & (side == "left"), 3, peak_bw) * np.sin(np.pi * phase)
        forces.append(pl.DataFrame({"side": side, "t_s": t_s, "f_v_bw": up_bw}))
        own = outcomes.steps(t_s, up_bw[:, None] * [np.nan, np.nan, 1], rate_hz=100, side=side)
        steps.append(
            own.with_columns(
                activity=pl.lit("walk"),
                unfamiliar=pl.col("peak_v_bw") > 2,
                accumulated_load_bws=pl.col("impulse_bws").cum_sum(),
            )
        )
        quartiles = {"side": side, "movement": "walk", "median": peak_bw, "q1": peak_bw - 0.05, "q3": peak_bw + 0.05}
        scored = {"error_from": "shanks@virtual", "error_people": 14}
        summary += [
            quartiles | scored | {"outcome": "peak_v_bw", "bias": -0.02, "error": 0.08},
            quartiles | scored | {"outcome": "peak_symmetry_pct", "median": 18.2, "error": 4.0},
            quartiles | {"outcome": "impulse_bws"},
        ]
    stretches = pl.DataFrame(
        {"side": "left", "start_s": [0.0, 5], "end_s": [5.0, 6], "activity": ["walk", "unfamiliar"]}
    )
    tables = {
        "forces": pl.concat(forces),
        "steps": pl.concat(steps),
        "summary": pl.DataFrame(summary),
        "stretches": stretches,
    }
    return SimpleNamespace(
        **{name: table.with_columns(recording=pl.lit("<visit>")) for name, table in tables.items()},
        model_id="net-1",
        synthetic=True,
        mass_kg=70,
        used=["<visit>: shanks → plate"],
        warnings=["It learnt from simulated data.", "The left shank is clipped."],
    )


def of_kind(kind, prediction):
    return [block for block in person._recording(prediction, "<visit>") if isinstance(block, kind)]


def test_each_outcome_stands_left_beside_right_with_the_models_error(prediction):
    answer = of_kind(Answer, prediction)[0]
    assert answer.lead.endswith("1.20 BW under the left foot and 1.00 BW under the right foot.")
    assert answer.more[0].endswith("typically off by 0.08 BW.")
    table = of_kind(TableBlock, prediction)[0]
    peak, impulse = zip(*(column.cells for column in columns(table.rows, table.fields)), strict=True)
    assert peak == ("Vertical peak (BW)", "1.20 (1.15 to 1.25)", "1.00 (0.95 to 1.05)", "± 0.08", "-0.02", "18", "± 4")
    assert "not measured" in impulse
    assert "on 14 people (sensors: shanks, computed from markers). Worn" in of_kind(Notes, prediction)[0].sentences[0]


@pytest.mark.parametrize(
    ("median", "error", "said"),
    [
        (18.2, 4.0, "the left peak is 18 % higher: over twice the model's error"),
        (-7.0, 4.0, "the right peak is 7 % higher, which the model's error alone could explain"),
        (18.2, None, "the person's or the model's doing is not known"),
    ],
)
def test_an_asymmetry_is_judged_against_the_error_of_symmetry(median, error, said):
    summary = pl.DataFrame({"outcome": "peak_symmetry_pct", "side": "left", "median": median, "error": error})
    assert said in next(person._evenness(summary, "peak_symmetry_pct"))


def test_a_step_that_ends_in_standing_is_kept_out_of_the_curves(prediction):
    last = (pl.col("side") == "right") & (pl.col("step") == 5)
    steps = prediction.steps.with_columns(
        end_s=pl.when(last).then(5.4).otherwise("end_s"), impulse_bws=pl.when(~last).then("impulse_bws")
    )
    curves = of_kind(Chart, SimpleNamespace(**vars(prediction) | {"steps": steps}))[0].rows
    assert curves.filter(stance_pct=50, side="right")["mean_bw"].item() == pytest.approx(1, abs=0.002)


def test_an_unfamiliar_step_is_counted_and_kept_out_of_the_curves(prediction):
    curves = of_kind(Chart, prediction)[0].rows.filter(stance_pct=50)
    assert dict(curves.select("side", "mean_bw").rows()) == pytest.approx(PEAKS_BW, abs=0.002)
    assert "leave out 1 step of a movement that the model does not know" in of_kind(Paragraph, prediction)[0].text
    assert of_kind(TableBlock, prediction)[-1].rows.rows() == [("unfamiliar", "left", 1, 5)]


def test_the_loads_of_unequal_numbers_of_steps_are_not_offered_as_an_asymmetry(prediction):
    (caution,) = of_kind(Answer, prediction)[-1].more
    assert caution.startswith("These sums are of 5 steps (left foot) and 6 steps (right foot)")


def test_the_page_names_the_model_and_the_sensors_and_has_every_warning(prediction):
    page = person.person_report(prediction)
    assert all(said in page for said in (*prediction.warnings, "686 N at 70 kg", "Sensors: shanks. They give each"))
    assert "estimated by net-1 [synthetic]" in page
    assert "<visit>" not in page
