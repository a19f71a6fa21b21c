"""The command that runs unattended."""

from argparse import Namespace

from kinelake.lake.store.root import locate


def schedule(arguments: Namespace) -> None:
    from kinelake.pipelines.prefect.schedule import serve

    serve(locate(arguments.lake), arguments.study)
