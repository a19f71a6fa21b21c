import inspect
import json
import re
from pathlib import Path

import kinelake
from kinelake.models import analysis, contract, mirror, saving
from tests.compatibility import surface

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")


class Shown(str):
    __repr__ = str.__str__


def as_shown(function):
    """Its parameters without their types. A default that is too long to print is `...`."""

    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty and default != ():
            default = Shown(json.dumps(default) if isinstance(default, str) else repr(default))
            default = default if len(default) < 20 else Shown("...")
        return parameter.replace(annotation=parameter.empty, default=default)

    return inspect.Signature([plain(p) for p in inspect.signature(function).parameters.values() if p.name != "self"])


def public(holder):
    if inspect.isclass(holder):
        return {name: thing for name, thing in vars(holder).items() if not name.startswith("_")}
    own = [name for name, thing in vars(holder).items() if getattr(thing, "__module__", "") == holder.__name__]
    return {name: getattr(holder, name) for name in getattr(holder, "__all__", own) if not name.startswith("_")}


def test_the_reference_has_every_public_name_and_each_call_as_the_code_takes_it():
    holders = [("kinelake.", kinelake), ("lake.", kinelake.Lake), ("model.", kinelake.Model)]
    holders += [("`", module) for module in (analysis, contract, mirror, saving)]
    things = [(prefix, name, thing) for prefix, holder in holders for name, thing in public(holder).items()]
    wanted = [
        f"{prefix}{name}{as_shown(thing)}" if inspect.isfunction(thing) else f"{name}`"
        for prefix, name, thing in things
        if name != "T"
    ]
    assert len(wanted) > 70
    page = " ".join(PAGE.split())
    assert [each for each in wanted if each not in page] == []


def test_the_reference_has_every_field_of_each_result():
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \| (.*)", PAGE))
    rows["Prediction"] = PAGE.partition("A `Prediction` has:")[2].partition("| result |")[0]
    for result in surface.RESULTS:
        fields = {name for name in (*inspect.get_annotations(result), *vars(result)) if not name.startswith("_")}
        assert fields <= set(re.findall(r"`(\w+)", rows[result.__name__])), result.__name__
