"""Random sequences of all that happens to a lake, held against a model of what it should then hold.

`KINELAKE_SEEDS=20` tries that many sequences.
"""

import os
import random
import shutil
from dataclasses import dataclass, field

import pytest

import kinelake
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.store.root import locate
from kinelake.lake.store.upkeep.sweeping import vacuum
from tests.upkeep.contents import shorten, traces, train
from tests.upkeep.flat_line import adapted, flat_line
from tests.upkeep.mishaps import call, killed_at

EVENTS = ("arrive", "correct", "rename", "join", "freeze", "retrain", "retain", "forget", "adapt", "roll_back")


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return write_bulk_site(tmp_path_factory.mktemp("pool"), recordings=8, people=8, duration_s=4)


def keep_one(path):
    vacuum(locate(path), keep_versions=1)


@dataclass
class Somebody:
    """The first folder bears their id, and the site file joins the others to it."""

    folders: list
    earlier: list = field(default_factory=list)

    @property
    def ids(self):
        return [f"bulk-{name}" for name in (*self.folders, *self.earlier)]


class Life:
    def __init__(self, folder, pool, seed):
        self.random, self.lake = random.Random(seed), kinelake.open(folder / "lake")
        self.site, self.folder, self.template = folder / "bulk.toml", folder / "bulk", pool.read_text()
        self.unused = sorted(pool.parent.glob("bulk/S*"))
        self.people, self.forgotten, self.names = [], [], (f"Zq{number}x" for number in range(100))
        self.line = {}  # By a model's id: whom it or an ancestor saw, and its parent.
        self.named = []  # The models that the name has had, less those that it was rolled back from.
        self.gone = set()
        for _ in range(3):
            self.add()
        self.ingest()

    def job(self, job, *args, steps):
        """Half of the jobs are killed somewhere, and then run again."""
        if self.people and os.path.exists(self.lake.path) and self.random.random() < 0.5:
            if not killed_at(self.random.randrange(1, steps), job, self.lake.path, *args):
                return
            assert self.lake.verify().damage == ()
        job(self.lake.path, *args)

    def ingest(self):
        everybody = (*self.people, *self.forgotten)  # The site never removes the files of the forgotten.
        rows = [f"{name},70" for person in everybody for name in person.folders]
        (self.folder / "subjects.csv").write_text("\n".join(["subject,mass_kg", *rows]))
        joins = [f'{name} = "{person.folders[0]}"' for person in everybody for name in person.folders[1:]]
        self.site.write_text("\n".join([self.template, "[same_person]", *joins]))
        self.job(call, "ingest", self.site, steps=20)

    def add(self):
        self.people.append(Somebody([name := next(self.names)]))
        shutil.copytree(self.unused.pop(), self.folder / name)

    def arrive(self):
        self.add()
        self.ingest()

    def correct(self):
        shorten(self.folder / self.random.choice(self.random.choice(self.people).folders) / "walk_0001.csv")
        self.ingest()

    def rename(self):
        person = self.random.choice(self.people)
        person.earlier.append(person.folders[0])
        person.folders[0] = next(self.names)
        (self.folder / person.earlier[-1]).rename(self.folder / person.folders[0])
        self.ingest()

    def join(self):
        kept, other = self.random.sample(self.people, 2)
        kept.folders, kept.earlier = kept.folders + other.folders, kept.earlier + other.earlier
        self.people.remove(other)
        self.ingest()

    def freeze(self):
        self.job(
            call, "cohort", "all", f"NOT contains(subject, '{self.random.choice(self.people).folders[0]}_')", steps=7
        )
        assert self.lake.cohort("all").subjects == sorted(person.ids[0] for person in self.people)

    def retrain(self):
        self.freeze()
        self.job(train, False, steps=20)
        query = "SELECT DISTINCT complete, outdated FROM experiments WHERE newest AND cohort = 'all'"
        assert self.lake.sql(query).rows() == [(True, False)]

    def adapt(self):
        """One person's model, from one that the lake has if there is any."""
        subject = self.random.choice(self.people).ids[0]
        self.lake.cohort("one", f"subject = '{subject}'", "none")
        if not (parents := [each for each in self.line if each not in self.gone]):
            self.line[first := flat_line(self.lake.path, "one")] = {subject}, None
            self.lake.name("clinic", first)
            self.named.append(first)
            parents = [first]
        self.job(adapted, parent := self.random.choice(parents), "one", "clinic", steps=12)
        child = self.lake.name("clinic")["model_id"][-1]
        self.line[child] = {subject, *self.line[parent][0]}, parent
        self.named.append(child)

    def roll_back(self):
        if not (earlier := self.earlier()):
            with pytest.raises(kinelake.UsageError):
                self.lake.name("clinic", back=True)
            return
        self.lake.name("clinic", back=True)
        while self.named[-1] != earlier[-1]:
            self.named.pop()

    def earlier(self):
        return [each for each in self.named if each != self.named[-1] and each not in self.gone]

    def retain(self):
        query = "SELECT cohort_version, model, subject, span, rmse_bw FROM subject_scores ORDER BY ALL"
        scores = self.lake.sql(query)
        self.job(keep_one, steps=90)
        assert self.lake.sql(query).equals(scores)
        # The newest, and the last with complete results.
        assert self.lake.sql("SELECT count(DISTINCT cohort_version) FROM cohorts WHERE cohort = 'all'").item() <= 2
        needed = {*self.named[-1:], *self.earlier()[-1:]} - self.gone
        for model in reversed(self.line):
            needed |= {self.line[model][1]} if model in needed else set()
        self.gone |= self.line.keys() - needed - set(self.lake.models()["model_id"])

    def forget(self):
        self.people.remove(person := self.random.choice(self.people))
        self.forgotten.append(person)
        self.gone |= {model for model, (seen, _) in self.line.items() if seen & set(person.ids)}
        self.job(call, "forget", self.random.choice(person.ids), steps=90)

    def check(self):
        lake, people = self.lake, self.people
        recordings = {f"bulk-{name}_walk_0001": person.ids[0] for person in people for name in person.folders}
        assert dict(lake.sql("SELECT recording, subject FROM recordings").rows()) == recordings
        lines = {key: (self.folder / key[5:].replace("_walk", "/walk")).with_suffix(".csv") for key in recordings}
        samples = lake.sql("SELECT recording, count(*) FROM imu WHERE stream = 'sacrum' GROUP BY ALL").rows()
        assert dict(samples) == {key: len(file.read_text().splitlines()) - 1 for key, file in lines.items()}
        former = {each: person.ids[0] for person in people for each in person.ids[1:]}
        assert dict(lake.sql("SELECT former_id, subject FROM former_ids").rows()) == former
        held = dict(lake.sql("SELECT model_id, parent FROM models WHERE model_id IN ?", [["", *self.line]]).rows())
        assert held == {model: parent for model, (_, parent) in self.line.items() if model not in self.gone}
        if self.named:
            assert lake.name("clinic")["model_id"][-1] == (None if self.named[-1] in self.gone else self.named[-1])
        assert lake.verify().ok
        if self.forgotten:
            assert traces(lake, *(each[5:] for person in self.forgotten for each in person.ids)) == set()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("KINELAKE_SEEDS", "1"))))
def test_after_anything_the_lake_is_sound_equals_its_model_and_has_no_byte_of_the_forgotten(tmp_path, pool, seed):
    life, story = Life(tmp_path, pool, seed), []
    # Each happens at least once, and some twice.
    for event in life.random.sample([*EVENTS, "rename", "retrain", "forget", "adapt"], len(EVENTS) + 4):
        for each in ["arrive"] * (len(life.people) < 3) + [event]:
            story.append(each)
            print(story)
            getattr(life, each)()
        life.check()
