"""Which trial, if any, is beyond doubt. The baseline is the join of one column as it stands, where there is one."""

import re

import numpy as np

from bym2core.ids import loosest
from bym2core.io.joins.columns import Column, Evidence
from bym2core.io.joins.hypotheses import Trial
from bym2core.io.joins.rules import skeleton

_FEWEST_IDS = 3  # Fewer cannot show that a rule is the column's own.
_FEWEST_SERIAL = 10  # Fewer may be all of the areas' numbers by chance.
_NEARLY_ALL = 0.9
_MOST = 0.8
_DIGITS_BEYOND_CHANCE = 5
_LEAST_DROPPED = 2  # 'LS10' is no part of 'LS1'.
# ZIP+4 and the letters that end a British or Dutch postcode mark addresses, which have no subtotals.
_ADDRESS = re.compile(r"\d{3,5}-\d{4}|.*\d ?[A-Za-z]{2}")


def is_credible(trial: Trial, chosen: bool) -> bool:
    """Whether its matches are more than chance. `chosen` says that the user named the column."""
    hypothesis = trial.hypothesis
    if not chosen and len(trial.covered) < min(_FEWEST_IDS, len(trial.area_keys)):
        return False
    # What both sides lose is never compared, so 'W06000001' would pass for 'E06000001'.
    if hypothesis.rule.has("digits") and hypothesis.area_rule.has("digits"):
        return False
    if _is_plainly_codes(trial):
        return True
    if trial.evidence == Evidence.SERIAL:
        nests = trial.share >= 0.98 and not _named_as_other(trial)
        as_they_are = not (hypothesis.area_columns or hypothesis.area_rule.cuts) and (nests or not trial.collapses)
        is_whole = len(hypothesis.columns) > 1 and trial.coverage >= _NEARLY_ALL and not _named_as_other(trial)
        return trial.share >= _MOST and ((chosen and as_they_are) or is_whole)
    keys = Column.of("", trial.keys)
    if np.isnan(keys.integers).mean() > 0.5:
        return trial.share >= 0.5 or trial.coverage >= _MOST
    if not chosen and (_named_as_other(trial) or _is_rounding(trial)):
        return False
    if trial.share >= _MOST:
        is_wide = trial.coverage >= 0.5 or (trial.evidence == Evidence.DISTINCTIVE and len(trial.covered) >= 10)
        return chosen or is_wide
    # A table for a larger region: among the map's codes it has few others, as a counter or an amount would.
    matched = keys.integers[keys.codes[trial.position >= 0]]
    between = (keys.integers >= np.nanmin(matched, initial=np.inf)) & (keys.integers <= np.nanmax(matched, initial=0))
    is_exact = len(trial.covered) >= _NEARLY_ALL * between.sum() and not keys.is_counter
    return trial.coverage >= _MOST and (is_exact or (trial.evidence == Evidence.DISTINCTIVE and trial.share >= 0.5))


def _is_plainly_codes(trial: Trial) -> bool:
    """Whether short or serial codes match so fully, in such cells, that they are no count, class or row number."""
    hypothesis = trial.hypothesis
    if trial.evidence > Evidence.SERIAL or hypothesis.area_columns or len(hypothesis.columns) > 1:
        return False
    if len(trial.covered) < _FEWEST_SERIAL or trial.share < _MOST or trial.areas.may_be_row_numbers:
        return False
    given = Column.of(hypothesis.columns[0], trial.given)
    if given.named_as_other or not hypothesis.complexity:
        return False
    if trial.collapses:
        is_full = trial.share >= 0.98 and trial.coverage >= _NEARLY_ALL
        return is_full and given.named_as_place and not (hypothesis.area_rule or given.is_counter) and _nests(trial)
    # One number more may be a total. Several show another series.
    strays = trial.keys[trial.position < 0].difference(trial.area_keys[list(trial.clashes)])
    if len(trial.covered) + len(trial.clashes) < len(trial.area_keys) or strays.str.isdecimal().sum() > 1:
        return False
    has_text = np.mean([any(map(str.isalpha, text)) for text in trial.given.tolist()]) > _MOST
    return bool(has_text or not (hypothesis.rule or given.is_counter))


def _is_rounding(trial: Trial) -> bool:
    """Whether it only groups numbers by their first digits, which would also turn dates into postcodes."""
    if not (trial.hypothesis.rule.cuts and trial.collapses and trial.given.str.isdecimal().mean() > 0.5):
        return False
    given = Column.of(trial.hypothesis.columns[0], trial.given)
    is_short = trial.area_keys[trial.covered].str.len().max() < _DIGITS_BEYOND_CHANCE
    return given.is_counter or (is_short and not given.named_as_place)


def _named_as_other(trial: Trial) -> bool:
    return any(Column.of(name, trial.given[:0]).named_as_other for name in trial.hypothesis.columns)


def _is_safe(trial: Trial, baseline: Trial | None) -> bool:
    """Whether it can be taken without counting anything twice, or against what the rest of the column shows."""
    rule, area_rule = trial.hypothesis.rule, trial.hypothesis.area_rule
    is_of_names = _is_of_names(trial)
    # Codes nest, but two names that fall together are two places.
    if trial.collapses and not rule.is_postal and (is_of_names or not _nests(trial)):
        return False
    if baseline is None or not baseline.rows:
        return not (trial.collapses and _mixes_levels(trial))
    if trial.disagreements(baseline):
        return False
    gained = (trial.area >= 0) & (baseline.area < 0)
    new_ids = np.unique(trial.codes[gained])
    overlaps = np.isin(trial.position[new_ids], baseline.covered).any()
    if not set(baseline.hypothesis.columns) <= set(trial.hypothesis.columns):
        return not overlaps and (not is_of_names or baseline.rows <= trial.rows / 2)
    if ((trial.area < 0) & (baseline.area >= 0)).any():
        return False
    if str(rule) == "plain" and not area_rule:
        # Where other ids have their accents, one that lacks them may be another place.
        has_accents = not all(map(str.isascii, baseline.given[baseline.position >= 0].tolist()))
        differs = not all(map(str.isascii, baseline.area_keys[trial.position[new_ids]].tolist()))
        return not overlaps and not (has_accents and differs)
    if all(map(_ADDRESS.fullmatch, trial.given[new_ids].tolist())) and not is_of_names:
        return True
    if len(new_ids) < _FEWEST_IDS and not (rule.is_postal or len(new_ids) >= len(trial.covered) / 4):
        return False
    return not overlaps or _are_records(trial, new_ids)


def _nests(trial: Trial) -> bool:
    """Whether each id starts with its area's code, as finer codes do."""
    if trial.hypothesis.rule.has("word"):  # The code stands apart, whatever is beside it.
        return True
    placed = trial.position >= 0
    pairs = zip(trial.given[placed].tolist(), trial.keys[placed].tolist(), strict=True)
    return all(loosest(given).lstrip("0").startswith(loosest(key).lstrip("0")) for given, key in pairs)


def _mixes_levels(trial: Trial) -> bool:
    """Whether an area has ids of two lengths, each with as many rows as the others: a region above its parts."""
    placed = np.flatnonzero(trial.position >= 0)
    lengths = np.asarray(trial.given[placed].str.replace(" ", "").str.len())
    levels = np.unique(np.c_[trial.position[placed], lengths], axis=0)
    if all(map(_ADDRESS.fullmatch, trial.given[placed].tolist())):
        return False
    is_code = trial.given[placed].str.fullmatch(r"\S+").all() or trial.hypothesis.rule.is_postal
    return bool(is_code and len(levels) > 1.5 * len(trial.covered) and np.ptp(trial.rows_by_id[placed]) == 0)


def _are_records(trial: Trial, new_ids: np.ndarray) -> bool:
    """Whether fuller and shorter ids in one area look like policies or cases, and not like parts beside their total."""
    old_ids = np.setdiff1d(np.flatnonzero(trial.position >= 0), new_ids)
    new_rows, old_rows = trial.rows_by_id[new_ids], trial.rows_by_id[old_ids]
    if trial.hypothesis.rule.cuts:
        dropped = np.asarray(trial.given[new_ids].str.len()) - np.asarray(trial.keys[new_ids].str.len())
        if dropped.min() < _LEAST_DROPPED:
            return False
    is_one_each = len(np.unique(trial.position[new_ids])) == len(set(map(skeleton, trial.given[new_ids].tolist())))
    if is_one_each and len(new_ids) >= _FEWEST_IDS and np.ptp(np.r_[new_rows, old_rows]) > 0:
        return np.median(new_rows) > 1 or np.median(old_rows) > 1
    if trial.hypothesis.rule.is_postal and np.ptp(old_rows) > 0:
        return True
    return bool(np.median(new_rows) == 1 and (old_rows > 1).mean() >= 0.25)


def _contests(rival: Trial, best: Trial) -> bool:
    """Whether it is about as good, and would give other results."""
    if rival.evidence == Evidence.SERIAL < best.evidence or _cuts_amounts(rival):
        return False
    if set(rival.hypothesis.columns) & set(best.hypothesis.columns):
        is_as_good = rival.rows >= 0.99 * best.rows and len(rival.covered) >= _MOST * len(best.covered)
    else:
        # Places of treatment cover fewer areas than places of residence, and only the user knows which is meant.
        is_full = (
            rival.share >= _NEARLY_ALL and not _named_as_other(rival) and len(rival.covered) >= len(best.covered) / 4
        )
        is_as_good = rival.rows >= _NEARLY_ALL * best.rows and (is_full or is_credible(rival, chosen=False))
    if not is_as_good:
        return False
    return bool(rival.disagreements(best)) or ((rival.area >= 0) & (best.area >= 0)).sum() < best.rows / 2


def beyond_doubt(trials: list[Trial], baseline: Trial | None, chosen: bool) -> Trial | None:
    """`trials` come best first."""
    better = [trial for trial in trials if trial.rows > (baseline.rows if baseline else 0)]
    # Unless the user chose the column, real codes or names come before serial numbers.
    ranked = sorted(better, key=lambda trial: not chosen and _is_plainly_codes(trial))
    best = next((trial for trial in ranked if is_credible(trial, chosen) and _is_safe(trial, baseline)), None)
    return None if best is None or any(_contests(rival, best) for rival in better if rival is not best) else best


def as_it_stands(trials: list[Trial]) -> Trial | None:
    """A column that needs no rule and has no rival. Where it holds several levels, that of the areas is meant."""
    best = beyond_doubt([trial for trial in trials if not trial.hypothesis.complexity], None, chosen=False)
    if best is None:
        return None
    others = (trial for trial in trials if trial.hypothesis.columns != best.hypothesis.columns)
    return None if any(_contests(rival, best) for rival in others) else best


def worth_offering(trials: list[Trial], taken: Trial | None) -> list[Trial]:
    """Those that place a fair part of the rows that are left, each with a result of its own."""
    placed = taken.rows if taken else 0
    found: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: (not is_credible(trial, False), _named_as_other(trial))):
        helps = trial.rows - placed >= max((len(trial.codes) - placed) / 5, 1)
        covers = not placed and trial.coverage >= _MOST
        is_new = not any(np.array_equal(trial.area, other.area) for other in found)
        if (helps or covers) and is_new and _is_sensible(trial) and (taken is None or _may_replace(trial, taken)):
            found.append(trial)
    return found


def _may_replace(trial: Trial, taken: Trial) -> bool:
    if len(trial.covered) < _MOST * len(taken.covered) or _adds_namesakes(trial, taken):
        return False
    return trial.hypothesis.columns == taken.hypothesis.columns or taken.share < 0.5 or is_credible(trial, chosen=False)


def _adds_namesakes(trial: Trial, taken: Trial) -> bool:
    """Whether it reaches no more areas, and only adds names from elsewhere, or swaps one level for another."""
    if len(trial.covered) > len(taken.covered):
        return False
    is_swap = ((trial.area >= 0) & (taken.area >= 0)).sum() < taken.rows / 2
    return bool(
        trial.collapses and (_is_of_names(trial) or (is_swap and trial.hypothesis.columns == taken.hypothesis.columns))
    )


def _is_of_names(trial: Trial) -> bool:
    return not (trial.hypothesis.rule.is_postal or trial.area_keys[trial.covered].str.contains(r"\d").any())


def _is_sensible(trial: Trial) -> bool:
    """A remedy may be doubtful, but is neither mere chance nor sure to count rows twice."""
    if trial.collapses and (len(trial.covered) == 1 or trial.hypothesis.rule.has("last") or _mixes_levels(trial)):
        return False
    is_chance = trial.evidence < Evidence.DISTINCTIVE and (_named_as_other(trial) or trial.share < 0.5)
    is_chance |= trial.evidence == Evidence.SERIAL and trial.coverage < 0.25
    is_chance |= _cuts_amounts(trial)
    return not is_chance or is_credible(trial, chosen=False)


def _cuts_amounts(trial: Trial) -> bool:
    """The first digits of any amount are small numbers."""
    if not trial.hypothesis.rule.cuts or trial.evidence > Evidence.SERIAL:
        return False
    given = Column.of(trial.hypothesis.columns[0], trial.given)
    is_code = given.named_as_id or trial.given.str.match(r"0\d").any()
    return given.like_amounts and not is_code and (trial.share < 1 or trial.coverage < 1)
