from dataclasses import replace

import numpy as np

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.capture import Lab, Sync
from tests.assembly.simulated import capture, codes, motion, stream

START_S = 2.0


def overridden(contacts, **rig):
    return replace(capture(lab_start_s=START_S, lab_sync=Sync("stated", START_S), **rig), contacts=contacts)


def plate_stance(recording, at_s):
    (found,) = (s for s in recording.stances if s.source == "plate" and s.start_s < at_s < s.end_s)
    return found


def test_an_excluded_contact_has_no_force_and_its_neighbours_keep_theirs():
    at_s, later_s = (float(np.mean(span)) for span in motion().stances("left")[4:6])
    recording = assemble(overridden({at_s: None}))
    assert [plate_stance(recording, t_s).reason for t_s in (at_s, later_s)] == ["excluded", None]
    force = stream(recording, "force_left")
    assert np.isnan(np.interp([at_s, later_s], force.t_s, force.force_n[:, 2])).tolist() == [True, False]


def test_a_contact_that_nothing_gives_a_foot_takes_the_overrides():
    at_s = float(np.mean(motion().stances("left")[4]))
    whole = overridden({at_s: "left"})
    plates = tuple(replace(plate, side="unknown") for plate in whole.plates)
    recording = assemble(replace(whole, plates=plates, lab=Lab()))
    assert (plate_stance(recording, at_s).side, plate_stance(recording, at_s).valid) == ("left", True)
    force = stream(recording, "force_left")
    assert np.interp(at_s, force.t_s, force.force_n[:, 2]) > 0.5 * recording.body.weight_n


def test_a_time_without_a_contact_is_reported_and_that_warning_can_be_accepted():
    whole = overridden({100.0: None})
    assert codes(assemble(whole)) == {("unused_row", None)}
    (found,) = assemble(replace(whole, accepted={"unused_row": "known"})).findings
    assert (found.severity, found.message.endswith("Accepted by the site: known")) == ("info", True)
