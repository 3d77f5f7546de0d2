"""How an area's effect reads to a user."""

from enum import StrEnum


class Scale(StrEnum):
    """The values are what `factors.csv` and saved studies call them."""

    MULTIPLIER = "multiplier"
    ODDS = "odds multiplier"
    DIFFERENCE = "additive difference"

    @property
    def multiplicative(self) -> bool:
        """Whether users see exp(effect), which is neutral at 1, rather than the effect itself."""
        return self is not Scale.DIFFERENCE
