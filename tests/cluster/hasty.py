"""A KineNet that saves checkpoints without pause, and `python -m tests.cluster.hasty LAKE STUDY_AS_JSON` to train."""

import json
import sys

from kinelake.lake.store.root import locate
from kinelake.models import checkpoints
from kinelake.models.methods.kinenet import method
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train


class KineNet(method.KineNet):
    def fit(self, train, job):
        with checkpoints.below(checkpoints.next_place()._replace(every_s=0.2)):
            return super().fit(train, job)


if __name__ == "__main__":
    sys.exit("\n".join(train(locate(sys.argv[1]), study_of(json.loads(sys.argv[2]))).failures) or None)
