"""`sql` and `models`."""

from argparse import Namespace

import kinelake
from kinelake.cli.output import print_table, say, with_lake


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
    say("The model `pretrained` needs no training. To see a model's card, add its name or id to this command.")
