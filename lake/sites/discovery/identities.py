"""Whose a group of files is and which trial, by its path, the trials table and the site file."""

import hashlib
import re
from collections.abc import Sequence

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.sites import names, patterns
from kinelake.lake.sites.discovery import grouping
from kinelake.lake.sites.discovery.grouping import FileGroup
from kinelake.lake.sites.discovery.segments import Segment
from kinelake.lake.sites.fields import Fields, Value, layered, task_for
from kinelake.lake.sites.site import Site
from kinelake.lake.sites.tables import Known, SiteRow, SiteTable, key, merged

_OF_A_WHOLE_FILE = ("subject", "visit", "rate_hz", "offset_s", *names.BODY_FIELDS)


class Identities:
    """Gives a group of files its person and its fields, and a person their id in the lake."""

    def __init__(self, site: Site, subjects: SiteTable, trials: SiteTable) -> None:
        self.site, self.settings, self.trials = site, site.settings, trials
        self.template = patterns.PathPattern(self.settings.source[0].path).own_name()
        self.same_person = {names.fold(alias): person for alias, person in self.settings.same_person.items()}
        self.spellings = {names.fold(row["subject"].text): row["subject"].text for row in subjects.rows}
        self.person_fields = self._person_fields()

    def own_name(self, fields: Fields) -> str:
        return patterns.fill(self.template, {field: value.text for field, value in fields.items()})

    def known(self, fields: Fields, *spellings: str) -> Known:
        known = {field: {key(field, fields[field].text)} for field in names.KEYS if field in fields}
        if "task" in fields and (task := task_for(fields["task"].text, self.settings.tasks)):
            known["task"].add(names.fold(task[0]))
        if spellings := tuple(filter(None, spellings)):
            ids = (text for name in spellings for text in (name, f"{self.site.name}-{name}"))
            known.setdefault("recording", set()).update(map(names.fold, ids))
        return known

    def subject(self, subject: str) -> str:
        """The id in the lake of the person whom the site calls `subject`."""
        for _ in range(len(self.same_person) + 1):
            same = self.same_person.get(names.fold(subject))
            if same is None:
                return f"{self.site.name}-{self.spellings.get(names.fold(subject), subject)}"
            if not isinstance(same, str):
                return f"{same.site}-{same.subject}"
            subject = same
        raise UsageError(f'{self.site.file}: same_person: "{subject}" leads back to itself. Point all ids at one.')

    def named_in(self, *texts: str) -> tuple[str, ...]:
        """The ids in the lake of the site's people whose own ids stand in these paths or names, as whole words."""
        words = "".join(f"_{names.word(text)}_" for text in texts)
        known = (*self.spellings.values(), *self.settings.same_person)
        return tuple(dict.fromkeys(self.subject(each) for each in known if f"_{names.word(each)}_" in words))

    def fields(self, group: FileGroup, cut: Segment | None) -> Fields:
        """Those of the group's trial, or of one segment of it. Raises `InputError` if nothing says whose it is."""
        return self._identify(group, self._segment_rows(group, cut) if cut else self._trial_rows(group))

    def _identify(self, group: FileGroup, rows: Sequence[SiteRow]) -> Fields:
        """The path's fields with the trial's rows, which may be what names the person."""
        path = group.parts[0].path
        fields = layered(group.fields, merged(rows, path))
        if "subject" not in fields and self.person_fields:
            fields["subject"] = Value(self._person(fields, path), self.trials.file)
        for field in ("subject", "visit"):
            if field not in fields and (default := self.settings.defaults.get(field)) is not None:
                text = default if isinstance(default, str) else f"{default:.15g}"
                text = patterns.fill(text, {name: value.text for name, value in fields.items()})
                if not patterns.slots(text):
                    fields[field] = Value(text, "[defaults]")
        if "subject" not in fields:
            remedy = (
                f"Add its row to {self.trials.file}." if self.trials.rows else "Put {subject} in the source's path."
            )
            raise InputError(f"{path}: nothing says whose recording this is. {remedy}", "unknown_subject")
        subject = fields["subject"]
        # `p01` and `P01` must not become two people.
        fields["subject"] = subject._replace(text=self.spellings.setdefault(names.fold(subject.text), subject.text))
        return fields

    def uncut(self, group: FileGroup) -> Known:
        """How the segments table may refer to the whole file."""
        fields = self._identify(group, self._whole_file_rows(group))
        return self.known(fields, self.own_name(group.fields), grouping.trial_name(self.template, group.fields, fields))

    def _trial_rows(self, group: FileGroup) -> list[SiteRow]:
        spellings = self.own_name(group.fields), grouping.trial_name(self.template, group.fields, group.fields)
        return self.trials.matching(self.known(group.fields, *spellings))

    def _whole_file_rows(self, group: FileGroup) -> list[SiteRow]:
        """A row about one of a long file's tasks says only whose the file is and how it was sampled."""
        shared = {*_OF_A_WHOLE_FILE, *self.person_fields}
        return [
            row._replace(cells={field: value for field, value in row.cells.items() if field in shared})
            if "task" in row.cells and "task" not in row.keys
            else row
            for row in self._trial_rows(group)
        ]

    def _segment_rows(self, group: FileGroup, cut: Segment) -> list[SiteRow]:
        own = self.known({field: value for field, value in cut.cells.items() if field == "task"})
        rows = self.trials.matching({**self.uncut(group), **own})
        return [*(row for row in rows if "task" in row.keys), *self._whole_file_rows(group)]

    def _person(self, fields: Fields, path: str) -> str:
        """A hash, so that the id neither depends on other rows nor shows the person's mass."""
        if missing := [field for field in self.person_fields if field not in fields]:
            row = f"the row for trial {fields['trial'].text} of {path}" if "trial" in fields else f"the row for {path}"
            cause = f"{row} has no {', '.join(missing)}, which tells who the person is. Fill it in."
            raise InputError(f"{self.trials.file}: {cause}", "unknown_subject")
        texts = (names.fold(fields[field].text) for field in self.person_fields)
        plain = [repr(float(t.replace(",", "."))) if re.fullmatch(r"\d+([.,]\d*)?", t) else t for t in texts]
        return "p" + hashlib.sha256("\n".join(plain).encode()).hexdigest()[:8]

    def _person_fields(self) -> list[str]:
        columns = self.settings.trials.person if self.settings.trials and self.trials.rows else ()
        known = {field: field for field in self.trials.fields.values()} | dict(self.trials.fields)
        for column in columns:
            if names.word(column) not in known:
                raise UsageError(f'{self.site.file}: trials.person: {self.trials.file} has no column "{column}".')
        return sorted(known[names.word(column)] for column in columns)
