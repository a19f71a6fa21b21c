"""What a site has decided after looking at a recording: contacts to leave out, and warnings to accept."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinelake.lake.assembly.streams import with_findings
from kinelake.lake.base.arrays import Array
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Force, Recording, Side, Stance
from kinelake.lake.signals.contacts import rows_in


def with_contacts(recording: Recording, contacts: Mapping[float, Side | None]) -> Recording:
    """Leaves out the contacts that have no side here, and reports a time that does not name exactly one."""
    for at_s, side in contacts.items():
        found = [s for s in recording.stances if s.source == "plate" and s.start_s <= at_s <= s.end_s]
        if not found or (side and all(stance.side != side for stance in found)):
            cause = "no plate bears a foot then"
        elif side:
            continue
        elif len(found) == 1:
            recording = _without(recording, found[0])
            continue
        else:
            cause = "both feet are down then"
        message = f"The override for the contact at {at_s:g} s changes nothing: {cause}. Give a time in mid-stance."
        recording = with_findings(recording, finding("unused_row", message))
    return recording


def accepting(each: Finding, accepted: Mapping[str, str]) -> Finding:
    """An accepted warning stays on record, as information."""
    if each.code not in accepted:
        return each
    return replace(each, severity="info", message=f"{each.message} Accepted by the site: {accepted[each.code]}")


def _without(recording: Recording, contact: Stance) -> Recording:
    def unknown(force: Force) -> Force:
        def blanked(values: Array) -> Array:
            values = values.copy()
            values[rows_in(force.t_s, contact.span)] = np.nan
            return values

        if force.side not in (contact.side, "both"):
            return force
        cop_m, moment_nm = (None if each is None else blanked(each) for each in (force.cop_m, force.free_moment_nm))
        return replace(force, force_n=blanked(force.force_n), cop_m=cop_m, free_moment_nm=moment_nm)

    stances = tuple(replace(s, reason="excluded") if s is contact else s for s in recording.stances)
    return replace(recording, forces=tuple(map(unknown, recording.forces)), stances=stances)
