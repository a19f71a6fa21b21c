"""The lab's vertical axis, and the units and moments of plates, from a site's files."""

from functools import cache

import numpy as np
import pytest

from kinelake.lake.base.errors import InputError
from kinelake.lake.signals.vertical import up_axis
from tests.assembly.simulated import capture, motion
from tests.sites.folders import SOURCE, SUBJECTS, G, T, messages, only_capture, table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# By a file's vertical axis, its x, y and z in a lab with z up.
FILE_AXES = {
    "+z": np.eye(3),
    "+y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "+x": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
    "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
}
PLAIN = SUBJECTS + SOURCE + 'time = "t"\ntime_unit = "s"\n'
MARKERS = '[[source.markers]]\nposition = "{marker}.{axis}"\nposition_unit = "m"\n'
PLATE = '[[source.plate]]\nforce = "F{axis}"\nforce_unit = "N"\n'
LAB = '[lab]\nlandmarks = { heel_left = "LHEE" }\n'


@cache
def positions_m(movement="walk", plates="floor"):
    return capture(motion(movement, None, 3), plates=plates, markers=True, placements=()).markers.positions_m


def in_file(vectors, up):
    return vectors @ np.transpose(FILE_AXES[up])


def read(folder, toml, columns):
    return only_capture(folder, toml, {"P01_walk.csv": table({"t": T, **columns})})


def walk_columns(up):
    columns = {f"{name}.": in_file(at[:100], up).T for name, at in positions_m().items()}
    columns["F"] = in_file(np.array([30, 10, 700]), up)
    return {name + axis: values for name, xyz in columns.items() for axis, values in zip("xyz", xyz, strict=True)}


@pytest.mark.parametrize("up", FILE_AXES)
@pytest.mark.parametrize(("movement", "plates"), [("walk", "floor"), ("run", "treadmill"), ("squat", "floor")])
def test_markers_show_which_way_is_up(movement, plates, up):
    assert up_axis({name: in_file(at, up) for name, at in positions_m(movement, plates).items()}) == up


def test_a_walker_shows_it_wherever_the_origin_lies_and_whatever_is_fixed_to_the_room():
    room = {f"corner{x}": np.tile([x, 0.0, -1], (300, 1)) for x in range(-3, 4)}
    assert up_axis({name: at - [0, 0, 1] for name, at in positions_m().items()} | room) == "+z"


@pytest.mark.parametrize("movement", ["walk", "squat"])
def test_the_markers_of_feet_alone_cannot_tell(movement):
    assert up_axis({k: at for k, at in positions_m(movement).items() if k[1:] in ("HEE", "TOE", "MT5")}) is None


@pytest.mark.parametrize("up", ["+y", "+x"])
def test_an_unstated_axis_is_taken_from_the_markers_and_the_force(tmp_path, up):
    found = read(tmp_path, PLAIN + MARKERS + PLATE + LAB, walk_columns(up))
    np.testing.assert_allclose(found.markers.positions_m["LASI"], positions_m()["LASI"][:100])
    np.testing.assert_allclose(found.plates[0].force_n[0], [30, 10, 700])
    assert f"markers show that {up[1]} is up" in messages(found, "vertical_axis")


def test_a_stated_axis_that_the_markers_contradict_is_refused(tmp_path):
    with pytest.raises(InputError, match=r'says up = "y".* Set up = "z"'):
        read(tmp_path, PLAIN + 'up = "y"\n' + MARKERS, walk_columns("+z"))


@pytest.mark.parametrize(("unit", "value"), [("BW", 2), ("%BW", 200), ("N/kg", 2 * G)])
def test_a_force_relative_to_the_body_becomes_newtons(tmp_path, unit, value):
    plate = f'[[source.plate]]\nforce = "F"\nforce_unit = "{unit}"\nside = "both"'
    (found,) = read(tmp_path, PLAIN + plate, {"F": value}).plates
    assert (found.side, found.force_n[0, 2]) == ("both", pytest.approx(2 * 70 * G))


def test_a_free_moment_on_the_plate_is_turned_onto_the_body(tmp_path):
    toml = PLAIN + PLATE + 'acts_on = "plate"\nfree_moment = "Tz"\nfree_moment_unit = "N.mm"'
    (found,) = read(tmp_path, toml, {"Fx": 0, "Fy": 0, "Fz": -700, "Tz": 3000}).plates
    assert found.free_moment_nm[0] == pytest.approx(-3)
