from dataclasses import replace

import numpy as np
import pytest

from kinelake.lake.quality.placement import misplaced
from kinelake.lake.simulator.trials import as_recording
from tests.assembly.simulated import motion, stream


@pytest.mark.parametrize(
    ("movement", "speed_mps"), [("walk", 0.8), ("walk", 1.8), ("run", 2.5), ("run", 4), ("squat", None)]
)
def test_sensors_on_their_own_segments_are_not_reported(movement, speed_mps):
    recording = as_recording(motion(movement, speed_mps))
    alone = replace(recording, imus=tuple(replace(imu, gyr_radps=None) for imu in recording.imus))
    assert [*misplaced(recording), *misplaced(alone)] == []


@pytest.mark.parametrize(
    ("movement", "name", "stated", "true"),
    [
        ("walk", "thigh_left", "shank", "thigh"),
        ("walk", "shank_left", "thigh", "shank"),
        ("walk", "foot_left", "shank", "foot"),
        ("walk", "sacrum", "thigh", "sacrum"),
        ("run", "thigh_left", "shank", "thigh"),
        ("run", "shank_left", "sacrum", "shank"),
    ],
)
def test_a_sensor_given_as_another_segments_is_reported_with_the_one_that_it_moves_like(movement, name, stated, true):
    recording = as_recording(motion(movement))
    (found,) = misplaced(replace(recording, imus=(replace(stream(recording, name), segment=stated),)))
    assert found.code == "wrong_segment"
    assert true in found.message.partition(", not on")[0]


def test_a_sensor_that_is_only_swung_to_and_fro_is_like_no_segment():
    recording = as_recording(motion())
    imu = stream(recording, "shank_left")
    swing = np.sin(2 * np.pi * imu.t_s)[:, None]
    swung = replace(imu, acc_mps2=swing * [0, 0, 2] + [0, 0, 9.81], gyr_radps=swing * [0, 0.5, 0])
    assert list(misplaced(replace(recording, imus=(swung,)))) == []
