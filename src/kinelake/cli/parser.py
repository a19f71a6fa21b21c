"""Every command and flag. This imports nothing heavy, so that `--help` is instant."""

import argparse
from collections.abc import Callable, Sequence

Add = Callable[..., argparse.ArgumentParser]

_TARGETS = ("insole", "plate", "total")
_MODEL = "`pretrained`, the path of a model's folder, or an id or a name in the lake"
_EPILOGUE = """examples:
  kinelake predict pretrained shank.csv --placement shank_left --mass 72 --out forces.csv
  kinelake demo
  kinelake init exports/ > lyon.toml && kinelake ingest lyon.toml
  kinelake cohort walkers --where "movement = 'walk'"
  kinelake train --cohort walkers --model kinenet --sensors shank --target plate
  kinelake report --by speed

exit status: 0 done, 1 failed, 2 wrong usage or configuration, 3 done but some recordings were rejected"""


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Files may also stand between the flags, as each before its `--placement`, which argparse alone refuses."""
    arguments, rest = (parser := build_parser()).parse_known_args(argv)
    if "files" in arguments and not any(word.startswith("-") for word in rest):
        arguments.files = [*arguments.files, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kinelake",
        description="Estimate ground reaction force from worn sensors, and learn how well that works.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    _add_common(parser)
    parser.set_defaults(lake=None, debug=False)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(name: str, module: str, summary: str, *examples: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="\n".join(["examples:", *(f"  kinelake {name} {example}".rstrip() for example in examples)]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(command=f"{module}:{name}")
        _add_common(command)
        return command

    for group in (_studies, _data, _training, _results, _using_models, _upkeep):
        group(add)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"kinelake {version('kinelake')}")
        parser.exit()


def _add_common(parser: argparse.ArgumentParser) -> None:
    """Before the command or after it."""
    lake = "a folder or s3:// address (default: KINELAKE_LAKE, else ./kinelake-data)"
    parser.add_argument("--lake", metavar="PATH", default=argparse.SUPPRESS, help=lake)
    parser.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks")


def _studies(add: Add) -> None:
    demo = add("demo", "demo", "simulate three sites and run a study on them", "")
    demo.add_argument("--folder", default="kinelake-demo", help="for the simulated files (default: %(default)s)")
    run = add("run", "jobs", "ingest, freeze cohorts, train and score, as a study file says", "study.toml")
    run.add_argument("study", metavar="STUDY.toml")


def _data(add: Add) -> None:
    inspect = add("inspect", "files", "say what a file holds", "walk_01.c3d", "left_shank.csv --json")
    inspect.add_argument("file", metavar="FILE")
    inspect.add_argument("--json", action="store_true", help="print JSON")
    init = add("init", "files", "draft a site file from a folder of exports", "exports/ > lyon.toml")
    init.add_argument("folder", metavar="FOLDER")
    ingest = add("ingest", "jobs", "bring new and changed recordings into the lake", "lyon.toml --dry-run", "*.toml")
    ingest.add_argument("sites", metavar="SITE.toml", nargs="+")
    ingest.add_argument("--root", metavar="DIR", help="read this folder in place of the site's own")
    ingest.add_argument("--dry-run", action="store_true", help="show what would go in, and write nothing")
    sql = add("sql", "queries", "query the lake", '"SHOW TABLES"', '"SELECT * FROM quality" --format csv')
    sql.add_argument("query", metavar="QUERY")
    sql.add_argument(
        "--format", choices=("table", "csv", "json", "parquet"), help="default: by the file's ending, else table"
    )
    sql.add_argument("--out", metavar="FILE", help="write to a file")


def _training(add: Add) -> None:
    cohort = add("cohort", "jobs", "freeze recordings and their folds", """runs --where "movement = 'run'" """)
    cohort.add_argument("name", metavar="NAME")
    cohort.add_argument("--where", metavar="SQL", default="true", help="a condition on `recordings` (default: all)")
    cohort.add_argument(
        "--split", default="loso", help="loso (the default), kfold:K, site, within:F, personal:SECONDS or none"
    )
    cohort.add_argument("--test", metavar="SQL", help="test only these people; the others always train")
    cohort.add_argument("--locked", action="store_true", help="a test set, whose people are in no training, for good")
    example = "--cohort runs --model kinenet --sensors shank:acc --sensors feet --target plate"
    train = add("train", "jobs", "cross-validate models, then fit them on the whole cohort", example)
    train.add_argument("--cohort", action="append", required=True, help="may be repeated")
    train.add_argument("--model", action="append", required=True, help="may be repeated; `all` for every one that fits")
    train.add_argument(
        "--sensors", action="append", required=True, help="such as foot:acc or shanks+feet; may be repeated"
    )
    train.add_argument("--target", action="append", required=True, choices=_TARGETS, help="the reference")
    train.add_argument("--events", choices=("reference", "estimated", "none"), help="where stance times come from")
    train.add_argument("--budget", choices=("quick", "paper"), default="quick", help="default: %(default)s")
    train.add_argument("--seed", type=int, default=0)
    tuned = "change a setting of the models; a list such as [5,10] is tuned; may be repeated"
    train.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=tuned)
    example = "pretrained --cohort lab --sensors shanks --target plate"
    adapt = add("adapt", "jobs", "fit a trained model to a lab or a person", f"{example} --name lab")
    adapt.add_argument("model_id", metavar="MODEL", help=_MODEL)
    adapt.add_argument("--cohort", required=True)
    adapt.add_argument("--sensors", action="append", required=True, help="such as shanks; may be repeated")
    adapt.add_argument("--target", action="append", choices=_TARGETS, help="may be repeated (default: plate)")
    adapt.add_argument("--name", help="point this name at the new model")
    adapt.add_argument("--seed", type=int, default=0)
    adapt.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting; may be repeated"
    )
    evaluate = add("evaluate", "jobs", "score a trained model on a cohort, with no training", example)
    evaluate.add_argument("model_id", metavar="MODEL", help=_MODEL)
    evaluate.add_argument("--cohort", required=True)
    trained_for = "may be repeated (default: all that the model was trained for)"
    evaluate.add_argument("--sensors", action="append", help=trained_for)
    evaluate.add_argument("--target", action="append", choices=_TARGETS, help=trained_for)


def _results(add: Add) -> None:
    report = add("report", "results", "print accuracy tables", "--by speed", "--html report.html")
    by = "speed, movement, sensors, site, subject, side, or any column or attribute of recordings and subjects"
    report.add_argument("--by", metavar="COLUMN", help=by)
    report.add_argument("--html", metavar="FILE", help="write one self-contained page instead")
    compare = add("compare", "results", "test which differences hold up across people", "", "--details")
    for command in (report, compare):
        command.add_argument("run", metavar="RUN", nargs="?", help="default: the newest result of each experiment")
        command.add_argument("--span", choices=("stance", "all"), default="stance", help="default: %(default)s")
        command.add_argument("--details", action="store_true", help="every axis and analysis")
    note = add(
        "note", "results", "write a page that tells a site what to send again or correct", "lyon --out lyon.html"
    )
    note.add_argument("site", metavar="SITE")
    note.add_argument("--out", metavar="FILE.html", required=True)
    dashboard = add("dashboard", "results", "open the dashboard", "--port 8600")
    dashboard.add_argument("--port", type=int, default=8501, help="default: %(default)s")
    dashboard.add_argument("--host", help="the address to listen on (default: loopback); the app has no login")


def _using_models(add: Add) -> None:
    models = add("models", "queries", "list the methods and the trained models, or show one's card", "", "pretrained")
    models.add_argument("model_id", metavar="MODEL", nargs="?", help=_MODEL)
    summary = "point a name at a model, show its history, or roll it back"
    name = add("name", "queries", summary, "clinic kinenet-3f9a0c41d2", "clinic", "clinic --back")
    name.add_argument("name", metavar="NAME", help="it then stands for its model wherever one is asked for")
    name.add_argument("model_id", metavar="MODEL", nargs="?", help="an id in the lake, `pretrained`, or another name")
    name.add_argument("--back", action="store_true", help="return to the model before")
    name.add_argument("--remove", action="store_true", help="point it at nothing, so that its models may be dropped")
    examples = "pretrained shank.csv --mass 72 --placement shank_left --out forces.csv", "MODEL --cohort runs"
    predict = add("predict", "forces", "estimate forces for new files or for a cohort", *examples)
    predict.add_argument("model_id", metavar="MODEL", help=_MODEL)
    predict.add_argument("files", metavar="FILE", nargs="*")
    predict.add_argument("--cohort", help="estimate this cohort's recordings, into the views `estimates` and `steps`")
    predict.add_argument("--mass", type=float, metavar="KG", help="the person's mass")
    predict.add_argument("--height", type=float, metavar="M", help="the person's height")
    predict.add_argument("--site", metavar="SITE.toml", help="read the files as this site's")
    predict.add_argument("--placement", action="append", default=[], help="where each sensor was worn, in order")
    predict.add_argument("--out", metavar="FILE", help="forces as .csv or .parquet; steps go beside it")
    predict.add_argument("--plot", metavar="FILE.html", help="also write a plot")
    predict.add_argument("--report", metavar="FILE.html", help="also write the person's report")
    export = add("export", "forces", "write a model as a folder, with its card and ONNX graphs", "MODEL --out model/")
    export.add_argument("model_id", metavar="MODEL", help=_MODEL)
    export.add_argument("--out", metavar="DIR", required=True)
    for command in (predict, export):
        command.add_argument(
            "--sensors", help="for a model that serves several sets (default: its best; all for pretrained)"
        )
        command.add_argument(
            "--target", choices=_TARGETS, help="default: plate, but total from the pelvis or trunk alone"
        )


def _upkeep(add: Add) -> None:
    schedule = add("schedule", "jobs", "ingest and retrain at the times of a study file", "study.toml")
    schedule.add_argument("study", metavar="STUDY.toml")
    verify = add("verify", "upkeep", "look for missing, cut or altered files in the lake", "", "--repair")
    verify.add_argument("--repair", action="store_true", help="withdraw what is damaged, so that it is made again")
    add("status", "upkeep", "show the lake's health and last runs; exit status 1 if it needs a person", "")
    vacuum = add("vacuum", "upkeep", "free the space that nothing needs", "", "--keep-versions 3 --dry-run")
    vacuum.add_argument("--keep-versions", type=int, metavar="N", help="drop all but each cohort's last N versions")
    vacuum.add_argument("--dry-run", action="store_true", help="show what would go, and delete nothing")
    drop = add("drop", "upkeep", "delete a cohort's old version with its models and predictions; scores stay", "runs 2")
    pin = add("pin", "upkeep", "keep a cohort's version whatever the retention rule says", "runs 2", "runs 2 --undo")
    for command in (drop, pin):
        command.add_argument("cohort", metavar="COHORT")
        command.add_argument("version", metavar="VERSION", type=int)
    drop.add_argument("--yes", action="store_true", help="do not ask first")
    pin.add_argument("--undo", action="store_true", help="take the pin off")
    forget = add("forget", "upkeep", "erase one person, and the models trained on them", "lyon-P07")
    forget.add_argument("subject", metavar="SUBJECT")
    forget.add_argument("--yes", action="store_true", help="do not ask first")
