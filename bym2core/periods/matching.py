"""The periods of one table among those of another, which may spell them otherwise or have longer ones."""

from bym2core.periods.choosing import Reading, best_reading


def matching_periods(ours: list[str], theirs: list[str]) -> list[str | None]:
    """For each of ours, the one of theirs that is the same, holds it, or is a day in it."""
    own, other, written = best_reading(ours), best_reading(theirs), set(theirs)
    same_tick = {own.tick_of(text): text for text in theirs}
    if own.style == other.style and "" in (own.words, other.words):
        same_tick |= {tick: text for text, tick in other.ticks.items()}
    their_days = {text: days for text in theirs if (days := _days(other, text))}

    def match(text: str) -> str | None:
        if text in written:
            return text
        if text in own.ticks and own.ticks[text] in same_tick:
            return same_tick[own.ticks[text]]
        if not (days := _days(own, text)):
            return None
        middle = days[len(days) // 2]
        found = [
            name
            for name, stretch in their_days.items()
            if (middle in stretch if len(stretch) >= len(days) else len(stretch) == 1 and stretch[0] in days)
        ]
        return found[0] if len(found) == 1 else None

    return [match(text) for text in ours]


def _days(reading: Reading, text: str) -> range | None:
    return reading.style.days(reading.ticks[text]) if text in reading.ticks and not reading.rival else None
