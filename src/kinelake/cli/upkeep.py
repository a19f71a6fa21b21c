"""`verify`, `vacuum` and `forget`."""

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import kinelake
from kinelake.cli.output import plain
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.pipelines.progress import say

if TYPE_CHECKING:
    from kinelake.lake.store.upkeep.damage import Damage

_FAILED = 1
_MAKE_AGAIN = "`kinelake run`, or `ingest`, `cohort` and `train` in turn, then make it again from the sites' files."


def verify(arguments: Namespace) -> int:
    found = kinelake.open(arguments.lake).verify(repair=arguments.repair)
    for damage in found.damage:
        print(_account(damage))
    if not found.damage:
        print(f"No damage in {counted(found.files, 'data file')}, their logs or the models.")
    elif arguments.repair:
        print(f"\nThe lake is sound again, and what the damage touched is withdrawn.\n{_MAKE_AGAIN}")
    else:
        print("\nTo restore the lake, copy these files from a backup, which loses nothing.")
        print(f"Without one, `kinelake verify --repair` mends what it can and withdraws the rest.\n{_MAKE_AGAIN}")
    if found.unfinished_forget:
        print("A `kinelake forget` did not finish. Run it again for the same person.")
    return _FAILED if found.unfinished_forget or (found.damage and not arguments.repair) else 0


def vacuum(arguments: Namespace) -> None:
    print(kinelake.open(arguments.lake).vacuum())


def forget(arguments: Namespace) -> int:
    lake, subject = kinelake.open(arguments.lake), arguments.subject
    listed = lake.forget(subject, dry_run=True)
    cohorts = f", and their place in the cohorts {', '.join(listed.cohorts)}" if listed.cohorts else ""
    print(plain(f"This erases {subject} for good: {counted(len(listed.recordings), 'recording')}{cohorts}."))
    if listed.models:
        print(f"It deletes {counted(len(listed.models), 'model')} trained or tested on them, with their results:")
        print(*(f"  {model_id}" for model_id in listed.models), sep="\n")
    sys.stdout.flush()
    if not arguments.yes and not _agreed():
        say("Nothing was erased.")
        return _FAILED
    erased = lake.forget(subject)
    for model_id in sorted({*erased.models} - {*listed.models}):
        print(f"  {model_id}, which was trained meanwhile")
    print(f"Erased.{' Train again to replace the models.' if erased.models else ''}")
    say("The site's own files and tables, backups and exported models are outside the lake: see to those yourself.")
    return 0


def _account(damage: "Damage") -> str:
    touches = [f"  touches {plain(name)}" for name in damage.touches]
    if damage.file.startswith("ledger/") and "/_delta_log" not in damage.file:
        touches.append("  may also touch cohorts and results, which only this file listed")
    return "\n".join([f"{plain(damage.file)} is {damage.fault}", *(touches or ["  loses no recording and no result"])])


def _agreed() -> bool:
    if not sys.stdin or not sys.stdin.isatty():
        raise UsageError("Nothing was erased, since there is no terminal on which to ask. Add --yes to go ahead.")
    say("Go ahead? [y/N]")
    return sys.stdin.readline().strip().lower() in ("y", "yes")
