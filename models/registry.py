"""The methods by name, and what each can run on. A method's module is imported only when it is asked for."""

from collections.abc import Mapping
from difflib import get_close_matches
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import Any, cast

from kinelake.lake.base.errors import UsageError
from kinelake.models.contract import Events, Method, Target
from kinelake.models.sensors import SensorSet

ENTRY_POINT_GROUP = "kinelake.models"
BASELINES = ("mean-curve", "ridge")
"""These run on anything, so every comparison carries them."""

_BUILT_IN = {
    "mean-curve": ("baselines.mean_curve:MeanCurve", "Baseline: other people's mean stance curve, or a constant"),
    "ridge": ("baselines.ridge:Ridge", "Baseline: linear regression on a window of samples, or on a whole stance"),
    "mass-acceleration": (
        "baselines.mass_acceleration:MassAcceleration",
        "Baseline: the total force as mass × the pelvis's acceleration",
    ),
    "mean-transition": ("baselines.transition:MeanTransition", "Baseline: splits the total by a mean transition curve"),
    "sta": ("baselines.transition:SmoothTransition", "Ren 2008: splits the total by the smooth transition assumption"),
    "lima-bilstm": ("lima.method:BILSTM", "Lima: vertical force from one accelerometer, by a Bi-LSTM"),
    "lima-tcn": ("lima.method:TCN", "Lima: vertical force from one accelerometer, by causal convolutions"),
    "lima-hybrid": ("lima.method:HYBRID", "Lima: vertical force from one accelerometer, by convolutions and Bi-LSTM"),
    "leporace-mlp": ("leporace.method:Leporace", "Leporace 2018: three axes per stance from a shank accelerometer"),
    "olugbon-ann": ("olugbon.method:ANN", "Olugbon 2024: vertical force from foot IMUs and pressed cells, dense net"),
    "olugbon-forest": ("olugbon.method:FOREST", "Olugbon 2024: the same inputs, by a random forest"),
    "olugbon-bilstm": ("olugbon.method:BILSTM", "Olugbon 2024: the same inputs, by a Bi-LSTM over the gait cycle"),
    "park-gru": ("park.method:Park", "Park and Lee 2026: splits the total between the feet by leg IMUs, no events"),
    "li-wavelet": ("li.method:WAVELET", "Li 2025: a stance's vertical force from a shank accelerometer, wavelet net"),
    "li-ffnn": ("li.method:FFNN", "Li 2025: the same input, by a plain sigmoid network"),
    "kinenet": ("kinenet.method:KineNet", "Kinelake's own: any worn sensors, three axes, no events, with intervals"),
    "kinenet-adapted": ("kinenet.adaptation.method:AdaptedKineNet", "A trained kinenet, adapted to a lab or a person"),
}
_ADAPTERS = {"kinenet": "kinenet-adapted"}


def names() -> list[str]:
    """The built-in methods, then those of installed packages."""
    return [*_BUILT_IN, *sorted(_installed())]


def method(name: str) -> Method:
    """The method of that name, or the one at `module:Class`."""
    if name in _BUILT_IN:
        found = resolve_name(f"kinelake.models.methods.{_BUILT_IN[name][0]}")
        return cast(Method, found() if isinstance(found, type) else found)
    if ":" in name:
        return _users_method(name, name)
    if name in (installed := _installed()):
        return _users_method(name, installed[name].value)
    hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, names(), 1))
    raise UsageError(f"No model is called {name!r}.{hint} Use {', '.join(names())}, or module:Class for your own.")


def version(method: Method) -> int | None:
    """The method's version; None for a user's own that states none."""
    return getattr(method, "version", None)


def start(method: Method, settings: Mapping[str, Any]) -> str | None:
    """The model that the method starts from under these settings, as the user named it; None if from nothing."""
    return settings.get("start") if hasattr(method, "adapt") else None


def adapter(name: str) -> str | None:
    """The method that adapts the models of this one; None if they cannot be adapted."""
    return _ADAPTERS.get(name) or (name if hasattr(method(name), "adapt") else None)


def own_modules(name: str) -> set[str]:
    """The modules in which a user's own method is named and defined; none for a built-in one."""
    if name in _BUILT_IN:
        return set()
    defined = type(method(name)).__module__
    named = name.partition(":")[0] if ":" in name else _installed()[name].module
    return {module for module in (named, defined) if not module.startswith("kinelake.")}


def summary(name: str) -> str:
    """One line on the method; for a user's own, the first line of its docstring."""
    if name in _BUILT_IN:
        return _BUILT_IN[name][1]
    return (type(method(name)).__doc__ or "").strip().partition("\n")[0] or "A model of your own"


def unfit(method: Method, sensors: SensorSet, target: Target, events: Events) -> str | None:
    """Why the method cannot run on that, as a clause that starts with "it"; None if it can."""
    needs = method.needs
    if target not in needs.targets:
        return f"it estimates the force of the {' or '.join(needs.targets)}, not of the {target}"
    if target == "total" and "total" in sensors.signals:
        return "it would estimate the total force from itself; leave `total` out of the sensors"
    if target == "total" and sensors.needs_a_foot:
        return "it has no one foot to go by for the total; name both sides (shanks) or a fixed one (shank_right)"
    if target == "insole" and "v" not in needs.axes:
        return "it does not estimate vertical force, the only axis that an insole measures"
    if target == "insole" and any(part.place == "insole" for part in sensors.parts):
        return "it would estimate an insole's force from that insole's own cells; use the plate as the target"
    if missing := [signal for signal in needs.required if signal not in sensors.signals]:
        return f"it needs {' and '.join(missing)} among its inputs"
    if reason := getattr(method, "accepts", lambda _: None)(sensors):
        return str(reason)
    if extra := sorted(sensors.signals - set(needs.signals)):
        return f"it takes only {', '.join(needs.signals)}, not {', '.join(extra)}"
    if needs.events == "required" and events == "none":
        return "it needs stance times, from the reference or estimated"
    if needs.events == "reference" and events != "reference":
        return "it needs the reference's stance times"
    return None


def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name not in _BUILT_IN}


def _users_method(name: str, path: str) -> Method:
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise UsageError(
            f"Model {name!r} cannot be imported: {error}. Write it as module:Class, and install the module or put its "
            "folder on PYTHONPATH."
        ) from error
    instance = found() if isinstance(found, type) else found
    if missing := [part for part in ("needs", "settings", "fit", "load") if not hasattr(instance, part)]:
        raise UsageError(f"Model {name!r} has no {', '.join(missing)}. See kinelake.models.contract.Method.")
    return cast(Method, instance)
