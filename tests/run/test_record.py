"""Any order of a lab's actions leaves the record that a plain list of experiments would."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import evogo_keras as eg
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import tell_table

SOLVENTS = ["water", "oil", "ether"]
WHOLE = {"heat": eg.Integer(20, 90), "solvent": eg.Choice(SOLVENTS), "salt": eg.Integer(0, 3)}
COLUMNS = ["Sample", *WHOLE, "value"]
# So few that equal settings and equal results are common.
HEATS, VALUES = st.sampled_from([30, 40, 80]), st.sampled_from([61, 66, 0])
RESULTS = VALUES | st.just("failed")
PICKS = st.integers(0, 99)


@dataclass
class Experiment:
    """Its `value` is None while it is pending."""

    Sample: str
    heat: int
    solvent: str
    salt: int
    value: int | str | None = None
    is_withdrawn: bool = False


class Record(RuleBasedStateMachine):
    @initialize()
    def start(self):
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "run.evogo")
        self.optimizer = eg.EvoGO(WHOLE, 2, maximize=True, checkpoint=self.path)
        self.model = [Experiment("", **point) for point in self.optimizer.ask()]
        self.files, self.space, self.constraints = [], WHOLE, None

    def teardown(self):
        if hasattr(self, "folder"):
            self.optimizer.close()
            self.folder.cleanup()

    def fits(self, one):
        return one.heat <= self.space["heat"].high and one.solvent in self.space["solvent"].choices

    def status(self, one):
        is_forbidden = self.constraints and one.heat < 35
        if one.is_withdrawn:
            return "withdrawn"
        if not self.fits(one) or (one.value is None and is_forbidden):
            return "outside"
        told = "infeasible" if is_forbidden else "done"
        return {None: "pending", "failed": "failed"}.get(one.value, told)

    def tell(self, rows, **options):
        path = self.path.with_name("table.csv")
        pd.DataFrame(rows, dtype=object).to_csv(path, index=False)
        told = tell_table(self.optimizer.run, path, **options)
        self.optimizer.sync()
        return told

    def row(self, one):
        """By its label, or by its id if it has none."""
        (point_id,) = (i for i, other in enumerate(self.model) if other is one)
        row = {name: getattr(one, name) for name in COLUMNS}
        return [row if one.Sample else row | {"id": point_id}]

    def pick(self, pick, wanted):
        found = [one for one in self.model if wanted(one)]
        return found[pick % len(found)] if found else None

    @rule(heat=HEATS, solvent=st.sampled_from(SOLVENTS), salt=st.integers(1, 2), value=RESULTS)
    def tell_a_new_row(self, heat, solvent, salt, value):
        one = Experiment(f"S{len(self.model)}", heat, solvent, salt, value)
        rows = [{name: getattr(one, name) for name in COLUMNS}]
        if not self.fits(one):
            with pytest.raises(TableError, match="evogo change"):
                self.tell(rows)
        elif not any(
            o.value is None and (o.heat, o.solvent) == (heat, solvent) for o in self.model
        ):
            assert self.tell(rows).recorded == 1
            self.model.append(one)
            self.files.append(rows)

    @rule(solvent=st.sampled_from(SOLVENTS))
    def plan_a_row(self, solvent):
        one = Experiment(f"S{len(self.model)}", 20 + len(self.model), solvent, 3)
        if self.fits(one):
            self.model.append(one)
            self.files.append(self.row(one))
            assert self.tell(self.files[-1]).empty == 1

    @rule(pick=PICKS, value=RESULTS)
    def answer(self, pick, value):
        if one := self.pick(pick, lambda one: one.value is None):
            one.value = value
            self.files.append(self.row(one))
            assert self.tell(self.files[-1]).recorded == 1

    @rule(pick=PICKS)
    def tell_an_old_file_again(self, pick):
        if self.files:
            assert self.tell(self.files[pick % len(self.files)]).recorded == 0

    @rule(pick=PICKS, value=VALUES, in_python=st.booleans())
    def correct_a_value(self, pick, value, in_python):
        if one := self.pick(pick, lambda one: one.value is not None and not one.is_withdrawn):
            one.value = value
            if in_python:
                self.optimizer.correct(ids=[[o is one for o in self.model].index(True)], y=[value])
            else:
                self.tell(self.row(one), correct=True)

    @rule(pick=PICKS, heat=st.sampled_from([30, 40]))
    def correct_the_settings(self, pick, heat):
        if one := self.pick(pick, lambda o: isinstance(o.value, int) and not o.is_withdrawn):
            one.heat, one.solvent = heat, self.space["solvent"].choices[0]
            self.tell(self.row(one), correct=True)

    @rule(pick=PICKS)
    def withdraw_or_restore(self, pick):
        one = self.model[point_id := pick % len(self.model)]
        (self.optimizer.restore if one.is_withdrawn else self.optimizer.withdraw)(ids=[point_id])
        one.is_withdrawn = not one.is_withdrawn

    @rule(
        high=st.sampled_from([70, 90]),
        solvents=st.lists(st.sampled_from(SOLVENTS), min_size=1, unique=True),
        has_salt=st.booleans(),
        constraints=st.sampled_from([None, "heat >= 35"]),
    )
    def change(self, high, solvents, has_salt, constraints):
        space = {"solvent": eg.Choice(solvents), "heat": eg.Integer(20, high)}
        self.space = space | ({"salt": WHOLE["salt"]} if has_salt else {})
        self.constraints = constraints
        self.optimizer.change(self.space, constraints=constraints)

    @rule()
    def export(self):
        self.optimizer.export(path := self.path.with_name("all.csv"))
        told = tell_table(self.optimizer.run, path, correct=True)
        assert (told.recorded, told.corrected, told.completed) == (0, 0, 0)
        other = eg.EvoGO(WHOLE)
        tell_table(other.run, path)
        copied = other.export().fillna(-1)[COLUMNS[1:]].values.tolist()
        assert sorted(copied) == sorted(self.cells(o)[1:] for o in self.model if not o.is_withdrawn)

    @rule()
    def reload(self):
        self.optimizer.close()
        eg.EvoGO.load(self.path).save(self.path)
        self.optimizer = eg.EvoGO(
            self.space, maximize=True, constraints=self.constraints, checkpoint=self.path
        )

    def cells(self, one):
        value = one.value if isinstance(one.value, int) else -1
        return [one.Sample or -1, one.heat, one.solvent, one.salt, value]

    @invariant()
    def the_record_is_the_model(self):
        frame = self.optimizer.export().reindex(columns=[*COLUMNS, "evogo_status"])
        expected = [[*self.cells(one), self.status(one)] for one in self.model]
        assert frame.astype(object).where(frame.notna(), -1).values.tolist() == expected
        counted = [o for o in self.model if self.status(o) in ("done", "failed", "infeasible")]
        assert self.optimizer.result().nfev == len(counted)


TestRecord = Record.TestCase
TestRecord.settings = settings(max_examples=25, stateful_step_count=30)
