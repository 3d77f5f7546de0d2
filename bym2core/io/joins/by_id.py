"""Place rows by their ids: as the settings say, as they stand, or by the one hypothesis that is beyond doubt."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bym2core.io.joins.assignments import assigning
from bym2core.io.joins.columns import SAMPLE_ROWS, Column, Evidence, sample_of, suggest_column
from bym2core.io.joins.hypotheses import Areas, Hypothesis, Side, Trial, columns_in, tried
from bym2core.io.joins.placement import Placement, repair_notes
from bym2core.io.joins.rivals import rival_of
from bym2core.io.joins.rules import EXACT, Rule
from bym2core.io.joins.scoring import as_it_stands, beyond_doubt, worth_offering
from bym2core.io.joins.search import Search
from bym2core.messages import counted, listing, quoted
from bym2core.notes import Caution, Note, Remedy
from bym2core.settings import JoinSettings

_LEFTOVERS_SAMPLED = 2_000


class IdJoin:
    def __init__(self, frame: pd.DataFrame, areas: Areas, settings: JoinSettings) -> None:
        self._table, self._areas, self._settings = Side(frame), areas, settings
        self.offers: list[Remedy] = []
        """Other joins, for when `placement` has found none."""

    def placement(self) -> Placement | None:
        settings, frame = self._settings, self._table.frame
        chosen = columns_in(settings.data_id, frame.columns, "the table", "data_id") if settings.data_id else ()
        is_stated = bool(settings.id_rule or settings.area_key or settings.area_rule)
        if is_stated:
            return self._as_stated(chosen)
        guess = None if chosen else suggest_column(frame, self._areas.ids)
        columns = chosen or ((guess,) if guess is not None else ())
        plain = tried(Hypothesis(columns), self._table, self._areas) if columns else None
        if plain is None:
            return self._searched(None, ())
        # A long table has many rows to an area, so its numbers do not count rows.
        may_count_rows = not chosen and len(frame) <= SAMPLE_ROWS and plain.evidence == Evidence.SERIAL
        if may_count_rows and (checked := self._checked_serial(plain)):
            return checked
        found = self._placement(plain) if plain.share == 1 else self._searched(plain, chosen)
        if found and not chosen and found.columns == columns:
            return replace(found, notes=(*found.notes, *self._rivals(plain)))
        return found

    def _as_stated(self, chosen: tuple[str, ...]) -> Placement | None:
        settings, areas, area_columns = self._settings, self._areas, tuple[str, ...]()
        if settings.area_key and settings.area_key != areas.id_column:
            area_columns = columns_in(settings.area_key, areas.side.frame.columns, "the boundaries", "area_key")
        stated = Hypothesis(
            chosen, Rule.of(settings.id_rule, "id_rule"), area_columns, Rule.of(settings.area_rule, "area_rule")
        )
        if not chosen:
            sample = self._sample(None)
            trials = [tried(replace(stated, columns=(name,)), sample, areas) for name in sample.frame]
            trials = sorted((trial for trial in trials if trial.rows), key=lambda trial: -len(trial.covered))
            if (best := beyond_doubt(trials, None, chosen=False)) is None:
                self.offers = self._remedies(worth_offering(trials, None))
                return None
            stated = best.hypothesis
        trial = tried(stated, self._table, areas)
        if trial.share == 1:
            return self._placement(trial)
        sample = self._sample(trial)
        others = worth_offering(Search(sample, areas).trials(stated.columns), tried(stated, sample, areas))
        return self._placement(trial, self._remedies(others))

    def _sample(self, trial: Trial | None) -> Side:
        """With some of the rows that the trial leaves over, however few they are."""
        frame = self._table.frame
        if len(frame) <= SAMPLE_ROWS:
            return self._table
        lost = np.flatnonzero(trial.area < 0) if trial and trial.share < 1 else np.zeros(0, int)
        return Side(frame.iloc[np.union1d(sample_of(len(frame)), lost[sample_of(len(lost), _LEFTOVERS_SAMPLED)])])

    def _on(self, side: Side, trial: Trial) -> Trial:
        return trial if len(trial.codes) == len(side.frame) else tried(trial.hypothesis, side, self._areas)

    def _searched(self, plain: Trial | None, chosen: tuple[str, ...]) -> Placement | None:
        sample = self._sample(plain)
        search, baseline = Search(sample, self._areas), plain and self._on(sample, plain)
        trials = search.trials(chosen)
        own = [trial for trial in trials if set(chosen) <= set(trial.hypothesis.columns)]
        best = beyond_doubt(own, baseline, bool(chosen))
        if plain is None and (whole := as_it_stands(own)):
            plain, baseline = self._on(self._table, whole), whole
            best = beyond_doubt(own, baseline, chosen=False)
        taken = best or baseline
        if chosen and taken and taken.share < 0.5:
            trials += search.trials()
        self.offers = self._remedies(worth_offering(trials, taken))
        if best is None:
            return self._placement(plain, self.offers, self._contradictions(own, baseline)) if plain else None
        best = self._on(self._table, best)
        return self._placement(best, self.offers)

    def _contradictions(self, trials: list[Trial], baseline: Trial | None) -> list[str]:
        """'B11' matches a district as it stands, but among 'B21' and 'B31' it is a sector of 'B1'."""
        for trial in trials:
            if baseline is None or trial.hypothesis.columns != baseline.hypothesis.columns or trial.share < 0.9:
                continue
            if trial.rows > baseline.rows and trial.disagreements(baseline):
                said = f"The ids that match as they stand may do so by chance: joining {trial.hypothesis.wording} "
                return [Caution(f"{said}places more rows, and moves some of these.", self._remedies([trial]))]
        return []

    def _checked_serial(self, plain: Trial) -> Placement | None:
        """Two files may each number their rows in their own order. Real codes or names then show it."""
        (column,) = plain.hypothesis.columns
        trials = Search(self._table, self._areas, quick=True).trials()
        others = [trial for trial in trials if column not in trial.hypothesis.columns]
        rival = beyond_doubt([trial for trial in others if trial.evidence > Evidence.SERIAL], None, chosen=False)
        if rival is None or len(rival.covered) < 0.8 * len(plain.covered) or not rival.disagreements(plain):
            return None
        differing = rival.disagreements(plain)
        found = f"{quoted(column)} matches the areas' numbers, but joining {rival.hypothesis.wording} puts "
        found += f"{counted(differing, 'row')} in other areas."
        is_counter = Column.of(column, self._table.frame[column]).is_counter
        if is_counter and differing > rival.rows / 2:
            said = Note(f"{found} It only counts the rows, so it was not used.", self._remedies([plain]))
            return self._placement(rival, [], [said])
        doubt = Caution(
            f"{found} The numbers were used; check that both files mean the same by them.", self._remedies([rival])
        )
        return self._placement(plain, self._remedies([rival]), [doubt])

    def _rivals(self, plain: Trial) -> list[str]:
        if (rival := rival_of(plain, self._table, self._areas)) is None:
            return []
        rival = self._on(self._table, rival)
        said = (
            f"{quoted(plain.hypothesis.columns[0])} was taken for the area ids, and has rows for "
            f"{counted(len(plain.covered), 'area')}. Joining {rival.hypothesis.wording} gives rows to "
            f"{len(rival.covered):,}, and moves {counted(rival.disagreements(plain), 'row')}. "
            "Choose the column that is meant."
        )
        return [Caution(said, self._remedies([rival, plain]))]

    def _settling(self, trial: Trial) -> list[Remedy]:
        """For ids that clash: the one that is listed first in each area, the last, or all."""
        held, remedies = self._settings.assign, []
        done = {entry.rpartition("=")[0] for entry in held}
        waiting = {area: ids for area, ids in trial.clashes.items() if done.isdisjoint(trial.given[ids])}
        for which in (slice(-1, None), slice(1), slice(None)) if waiting else ():
            areas = {trial.given[at]: self._areas.ids[area] for area, ids in waiting.items() for at in ids[which]}
            remedies.append(assigning(f"Join {listing(list(areas), 3)} by the code", held, areas))
        return remedies

    def _explained(self, trial: Trial) -> list[str]:
        hypothesis, placed = trial.hypothesis, np.flatnonzero(trial.position >= 0)
        if not hypothesis.complexity:
            return []
        changed = placed[trial.given[placed] != self._areas.ids[trial.position[placed]]]
        shown = [f"{quoted(trial.given[at])} is in {quoted(self._areas.ids[trial.position[at]])}" for at in changed[:2]]
        return [f"Rows were joined by matching {hypothesis.wording}" + f": {' and '.join(shown)}" * bool(shown) + "."]

    def _placement(
        self, trial: Trial, remedies: list[Remedy] | None = None, notes: list[str] | None = None
    ) -> Placement:
        hypothesis, side, said = trial.hypothesis, self._areas.side, [*self._explained(trial), *(notes or ())]
        said += repair_notes(trial.matching) * (not hypothesis.complexity)
        names = None
        if hypothesis.area_columns:
            names = side.written(hypothesis.area_columns)[side.distinct(hypothesis.area_columns)[0]].tolist()
        if hypothesis.complexity:
            clashing = trial.given[[at for ids in trial.clashes.values() for at in ids]]
            shared = trial.given[(trial.position < 0) & trial.keys.isin(trial.area_keys[trial.area_keys != ""])]
            shared = shared.difference(clashing, sort=False)
            said += [
                f"{listing(clashing)} share a code, as an area and a larger region may, so the rule joins none of them."
            ] * bool(len(clashing))
            said += [f"Several areas answer to {listing(shared)}, so those rows match none."] * bool(len(shared))
        settings = hypothesis.settings | ({"id_rule": EXACT} if self._settings.id_rule and not hypothesis.rule else {})
        return Placement(
            trial.codes,
            trial.given,
            trial.position,
            tuple(said),
            hypothesis.columns,
            (*self._settling(trial), *(remedies or ())),
            settings,
            names,
        )

    def _remedies(self, trials: list[Trial]) -> list[Remedy]:
        return [Remedy.of(f"Join {trial.hypothesis.wording}", **self._changes(trial.hypothesis)) for trial in trials]

    def _changes(self, hypothesis: Hypothesis) -> dict[str, Any]:
        changes, held = hypothesis.settings, self._settings.values()
        if self._areas.id_is_guessed and hypothesis.complexity:
            # Another column of the table may lead to another guess.
            changes["area_key"] = changes["area_key"] or self._areas.id_column
        changes |= {name: changes[name] or EXACT for name in ("id_rule", "area_rule") if held[name]}
        return {name: value for name, value in changes.items() if value is not None or held[name] is not None}
