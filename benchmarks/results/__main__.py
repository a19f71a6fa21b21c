"""Every table of docs/results.md, from the public data: `python -m benchmarks.results [TABLE...]`."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import torch

import kinelake
from benchmarks.results import adaptation, cross_validation, learning_curves
from benchmarks.results.bench import Bench, Table

STUDY = Path(__file__).with_name("study.toml")
PAGE = Path(__file__).parents[2] / "docs/results.md"
TABLES: dict[str, Callable[[Bench], Table]] = {
    table.__name__: table for table in (*adaptation.TABLES, *cross_validation.TABLES, *learning_curves.TABLES)
}


def markdown(table: Iterable[Sequence[object]]) -> str:
    header, *rows = table
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--lake", help="default: KINELAKE_LAKE, else ./kinelake-data")
    parser.add_argument("--trained", action="store_true", help="the lake has the study's results already")
    parser.add_argument("--kept", type=Path, default=Path("build/results"), help="for the errors of finished fits")
    arguments = parser.parse_args()
    bench = Bench(kinelake.open(arguments.lake), arguments.kept)
    bench.kept.mkdir(parents=True, exist_ok=True)
    if not arguments.trained:
        bench.lake.run(STUDY)
    torch.set_num_threads(1)
    for name in arguments.tables or TABLES:
        table = markdown(TABLES[name](bench))
        print(table, end="\n\n", flush=True)
        between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"
        PAGE.write_text(re.sub(between, table + "\n", PAGE.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
