"""`sql`, `models` and `name`."""

from argparse import Namespace

import kinelake
from kinelake.cli.output import print_table, say, with_lake

_NAMES = """SELECT name, model_id FROM model_names
            QUALIFY entry = max(entry) OVER (PARTITION BY name) AND action <> 'removed' ORDER BY name"""


def sql(arguments: Namespace) -> None:
    kinelake.open(arguments.lake).write_sql(arguments.query, arguments.out, format=arguments.format)


def models(arguments: Namespace) -> None:
    if arguments.model_id:
        print(kinelake.load_model(arguments.model_id, lake=arguments.lake).card, end="")
        return
    print_table(["method", "what it is"], list(kinelake.methods().items()))
    lake = kinelake.open(arguments.lake)
    if trained := lake.models().to_dicts() if lake.exists() else []:
        print()
        rows = [row | {"trained_at": f"{row['trained_at']:%Y-%m-%d %H:%M} UTC"} for row in trained]
        print_table(list(rows[0]), [list(row.values()) for row in rows])
    else:
        say(with_lake(f"\n{lake.path} has no trained model yet; `kinelake train` makes one.", arguments.lake))
    listed = {name for row in trained for name in row["names"]}
    for name, model_id in lake.sql(_NAMES).rows() if lake.exists() else ():
        if name not in listed:
            print(_pointing(name, model_id))
    say("The model `pretrained` needs no training. To see a model's card, add its name or id to this command.")


def name(arguments: Namespace) -> None:
    lake = kinelake.open(arguments.lake)
    history = lake.name(arguments.name, arguments.model_id, back=arguments.back, remove=arguments.remove).to_dicts()
    rows = [(f"{r['recorded_at']:%Y-%m-%d %H:%M} UTC", r["action"], r["model_id"], r["reason"]) for r in history]
    print_table(("recorded_at", "action", "model_id", "reason"), rows)
    print(_pointing(arguments.name, history[-1]["model_id"]))


def _pointing(name: str, model_id: str | None) -> str:
    return f"The name {name} points at {model_id or 'no model'}."
