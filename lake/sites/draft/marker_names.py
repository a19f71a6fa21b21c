"""What the names of markers say, in the common marker sets: Plug-in Gait, Helen Hayes, CAST, IOR and OpenSim's."""

import re
from collections.abc import Collection, Iterable

from kinelake.lake.formats.text.headings import side_in, words_in
from kinelake.lake.recording import Side

_HEEL = "hee|heel|heelbottom|cal|calc|calcaneus|fcc|ca"
_TOE = "toe|fm2|mt2|mth2|met2|2meta?|sm|met"
_FIFTH_METATARSAL = "(mth?|fm|met|meta)5|5meta?|d5mt?|vm"
_ANKLE = "ank|ankle|anklelat(eral)?|lmal|latmal|mall?|fal|lm"
_KNEE = "kne|knee|kneelat(eral)?|lepi|lfc|fle|le"
# For each segment, from the markers that are put there as a cluster to the landmarks that do in their absence.
_PARTS = {
    "sacrum": (r"(sac|sacr|sacral|sacrum|vsac|sa|pelvis|pel|pv)\d?|[ap]sis?|i[ap]s",),
    "thigh": (r"(t|th|thi)\d|thigh\w*|th[la][pd]", rf"thi|ftc|gtr?|fme|mepi|mfc|knm|kneemed(ial)?|{_KNEE}"),
    "shank": (
        r"(s|sh|sk|tb|tib)\d|shank\w*",
        rf"tib|sha|shn|tub|ttc?|fax|hfb?|tam|mmal?|anklemed(ial)?|{_ANKLE}",
        _KNEE,
    ),
    "foot": (r"(f|ft|foot)\d", rf"{_HEEL}|{_TOE}|heel\w+|(mth?|fm|met)[15]|[15]meta?|[dp][15]mt?|fm|vm", _ANKLE),
}
_OUTPUT = re.compile(
    r"angle|force|moment|power|grf|cent(re|er)|^com$|^(proj|mid(?!foot)|v_|virt)|[ahkse]jc|_jc|^\*|^unlabel|^new \d",
    re.IGNORECASE,
)


def is_computed(name: str, among: Collection[str]) -> bool:
    """Whether the name is that of a model's output or of an unlabelled point, rather than of a marker on the skin."""
    # Plug-in Gait gives each bone an origin and three axes: LFEO, LFEA, LFEL and LFEP.
    bone = len(name) == 4 and name[3] in "OALP" and all(name[:3] + end in among for end in "OALP")
    return bone or bool(_OUTPUT.search(name))


def side_of(name: str) -> Side:
    """Also of a name in capitals, such as `LHEE`."""
    side = side_in(name)
    return side_in(name[:1]) if side == "unknown" else side


def _spellings(name: str) -> set[str]:
    """Without side and separators. A leading L or R may be the side, or part of the word."""
    bare = "".join(word for word in words_in(name) if side_in(word) == "unknown")
    return {bare, bare[1:]} if side_in(name) == "unknown" and bare[:1] in "lr" else {bare}


def _named(markers: Iterable[str], pattern: str) -> list[str]:
    return [name for name in markers if any(re.fullmatch(pattern, each) for each in _spellings(name))]


def named_cluster(markers: Iterable[str], segment: str, side: Side = "unknown") -> list[str]:
    """The markers that their names put on a segment. Landmarks join in only until there are three."""
    own = [name for name in markers if side in ("unknown", side_of(name))]
    found: list[str] = []
    for pattern in _PARTS[segment]:
        found += _named(own, pattern) if len(found) < 3 else ()
    return found


def named_landmark(markers: Collection[str], part: str) -> str | None:
    """The marker that is called the `heel` or the `toe`, among those of one foot."""
    # The first metatarsal's marker lies between the feet, where it gets hidden or knocked off.
    patterns = (_HEEL,) if part == "heel" else (_TOE, _FIFTH_METATARSAL)
    return next((name for pattern in patterns for name in _named(markers, pattern)), None)
