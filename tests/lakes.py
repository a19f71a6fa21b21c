"""Lakes for tests that are about something else than Dask or Ray: the product's own steps, in this process."""

from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.trials import as_recording, simulate
from kinelake.lake.store.publishing import Publication, Writer, new_revision
from kinelake.lake.store.recording_rows import describe, write_streams
from kinelake.lake.store.root import locate
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.task import run_fit

WALKS = (("walk", 1.0), ("walk", 1.6))


def simulated(count=4, tasks=WALKS, duration_s=5, site="sim", seed=0):
    return [
        as_recording(simulate(person, movement, speed_mps=speed_mps, duration_s=duration_s, seed=seed), site=site)
        for person in people(count, seed)
        for movement, speed_mps in tasks
    ]


def publication(root, recording):
    revision, trial = new_revision(), recording.trial
    return Publication(
        kind="recording",
        key=trial.recording,
        fingerprint=revision,
        revision=revision,
        site=trial.site,
        subject=trial.subject,
        files=write_streams(root, recording, revision),
        rows=describe(recording),
    )


def store(path, recordings):
    root = locate(path)
    with Writer(root) as writer:
        writer.publish([publication(root, recording) for recording in recordings])
    return root


def in_this_process(data, fits):
    yield [run_fit(data, fit) for fit in fits]


def train_here(path, *trainings, **study):
    """Each training is a `[[train]]` table of a study file, but `pretrained` joins only if it asks for that."""
    tables = [{"pretrained": False} | each for each in trainings]
    return train(locate(path), study_of({"train": tables, **study}), in_this_process)
