"""`status`, `verify`, `vacuum`, `drop`, `pin` and `forget`."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.output import counted, plain, say, with_lake

if TYPE_CHECKING:
    from kinelake.lake.store.upkeep.damage import Damage

_FAILED = 1
_REJECTIONS_SHOWN = 20
_MAKE_AGAIN = "`kinelake run`, or `ingest`, `cohort` and `train` in turn, then make it again from the sites' files."


def verify(arguments: Namespace) -> int:
    found = kinelake.open(arguments.lake).verify(repair=arguments.repair)
    make_again = with_lake(_MAKE_AGAIN, arguments.lake)
    for damage in found.damage:
        print(_account(damage))
    if not found.damage:
        print(f"No damage in {counted(found.files, 'data file')}, their logs or the models.")
    elif arguments.repair:
        print(f"\nThe lake is sound again, and what the damage touched is withdrawn.\n{make_again}")
    else:
        print("\nTo restore the lake, copy these files from a backup, which loses nothing.")
        repair = with_lake("`kinelake verify --repair`", arguments.lake)
        print(f"Without one, {repair} mends what it can and withdraws the rest.\n{make_again}")
    if found.unfinished_forget:
        print(with_lake("A `kinelake forget` did not finish. Run it again for the same person.", arguments.lake))
    return _FAILED if found.unfinished_forget or (found.damage and not arguments.repair) else 0


def status(arguments: Namespace) -> int:
    found = kinelake.open(arguments.lake).status()
    print(*map(plain, found.summary), sep="\n")
    for message in found.rejected[:_REJECTIONS_SHOWN]:
        print(plain(f"Rejected {message}"))
    if (more := len(found.rejected) - _REJECTIONS_SHOWN) > 0:
        print(f"The view `quality` has these and {more:,} more.")
    print(
        *[plain(f"Problem: {with_lake(problem, arguments.lake)}") for problem in found.problems] or ["All is well."],
        sep="\n",
    )
    return 0 if found.ok else _FAILED


def vacuum(arguments: Namespace) -> None:
    print(kinelake.open(arguments.lake).vacuum(keep_versions=arguments.keep_versions, dry_run=arguments.dry_run))


def drop(arguments: Namespace) -> int:
    lake = kinelake.open(arguments.lake)
    if not arguments.yes:
        print(lake.drop(arguments.cohort, arguments.version, dry_run=True), flush=True)
        if not _agreed():
            return _FAILED
    print(lake.drop(arguments.cohort, arguments.version))
    return 0


def pin(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).pin(arguments.cohort, arguments.version, undo=arguments.undo)
    print(f"{arguments.cohort}, version {arguments.version}, is {'no longer ' * arguments.undo}pinned.")


def forget(arguments: Namespace) -> int:
    lake, subject = kinelake.open(arguments.lake), arguments.subject
    listed = lake.forget(subject, dry_run=True)
    present, *former = listed.ids
    person = f"{present}, also known as {', '.join(former)}," if former else present
    cohorts = f", and their place in the cohorts {', '.join(listed.cohorts)}" if listed.cohorts else ""
    print(plain(f"This erases {person} for good: {counted(len(listed.recordings), 'recording')}{cohorts}."))
    if listed.models:
        print(f"It deletes {counted(len(listed.models), 'model')} trained or tested on them, with their results:")
        for model_id in listed.models:
            print(f"  {model_id}{', which started from such a model' * (model_id in listed.descendants)}")
    _tell_of_names(listed.names, listed.erased_names, arguments.lake)
    for other in listed.related:
        print(plain(f"{other} has or had some of the same files, and stays. If that is the same person, forget both."))
    sys.stdout.flush()
    if not arguments.yes and not _agreed():
        return _FAILED
    erased = lake.forget(subject)
    for model_id in sorted({*erased.models} - {*listed.models}):
        print(f"  {model_id}, which was trained meanwhile")
    _tell_of_names({*erased.names} - {*listed.names}, {*erased.erased_names} - {*listed.erased_names}, arguments.lake)
    if erased.remains:
        print(plain(f"Their data are erased, but an id of theirs still stands in {', '.join(erased.remains)}."))
        print("It is part of a name or a note that is not theirs, which `forget` cannot change.")
    else:
        print(f"Erased, and none of their ids is left.{' Train again to replace the models.' * bool(erased.models)}")
    say("The site's own files and tables, backups and exported models are outside the lake: see to those yourself.")
    return _FAILED if erased.remains else 0


def _tell_of_names(orphaned: Iterable[str], erased: Iterable[str], lake: str | None) -> None:
    for name in sorted(orphaned):
        remedy = f"`kinelake name {name} MODEL` or `kinelake name {name} --back`"
        print(with_lake(f"The name {name} is left with no model, and nothing can use it until {remedy}.", lake))
    for name in sorted(erased):
        print(f"The name {name} holds their id, so it goes with its history.")


def _account(damage: "Damage") -> str:
    touches = [f"  touches {plain(name)}" for name in damage.touches]
    if damage.file.startswith("ledger/") and "/_delta_log" not in damage.file:
        touches.append("  may also touch cohorts and results, which only this file listed")
    return "\n".join([f"{plain(damage.file)} is {damage.fault}", *(touches or ["  loses no recording and no result"])])


def _agreed() -> bool:
    if not sys.stdin or not sys.stdin.isatty():
        raise kinelake.UsageError(
            "Nothing was erased, since there is no terminal on which to ask. Add --yes to go ahead."
        )
    say("Go ahead? [y/N]")
    if not (agreed := sys.stdin.readline().strip().lower() in ("y", "yes")):
        say("Nothing was erased.")
    return agreed
