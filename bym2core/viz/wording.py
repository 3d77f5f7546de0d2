"""Words and figures for readers: the vocabulary of the user's field, and sensible digits."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Words:
    events: str
    exposure: str
    factor: str
    factors: str
    report: str
    rewording: tuple[tuple[str, str], ...] = ()
    """Our messages are written once, in the words of pricing. These pairs put them into this field's."""

    def keeping(self, names: Iterable[str]) -> "Words":
        """Without the terms that occur in these names of the user's."""
        written = " | ".join(names).lower()
        return replace(
            self, rewording=tuple(pair for pair in self.rewording if not re.search(rf"\b{pair[0]}\b", written))
        )

    def with_exposure(self, noun: str) -> "Words":
        """For an exposure that is not what the field usually has."""
        article = "an" if noun[0] in "aeiou" else "a"
        terms = {"exposure": noun, "an exposure": f"{article} {noun}", "exposures": f"{noun}s"}
        return replace(self, exposure=noun, rewording=tuple((old, terms.get(old, new)) for old, new in self.rewording))

    def said(self, text: str) -> str:
        """Our own text in this field's words. Whatever is quoted, or written as code or a file name, stays."""
        if not self.rewording:
            return text
        meanings = dict(self.rewording)

        def reworded(found: re.Match[str]) -> str:
            # A capital inside a sentence is part of a name, as in Northern Territory.
            if not found["term"] or (found["term"][0].isupper() and re.search(r"\w $", text[: found.start()])):
                return found[0]
            new = meanings[found["term"].lower()]
            return new[0].upper() + new[1:] if found["term"][0].isupper() else new

        terms = "|".join(map(re.escape, sorted(meanings, key=len, reverse=True)))
        return re.sub(_TERM.format(terms), reworded, text, flags=re.IGNORECASE | re.ASCII)

    def labelled(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """One of our tables with its labels in this field's words, for showing."""

        def title(name: object) -> object:
            spaced = str(name).replace("_", " ")
            return name if self.said(spaced) == spaced else self.said(spaced)

        return table.rename(index=title, columns=title)


_TERM = r"(?<!\w)'.*?'(?!\w)|`.*?`|\[.*?\]|(?<![\w/=])(?<!--)(?P<term>{})(?![\w=\[]|\.\w)"

_FOR_HEALTH = {
    "no territory": "no area effect",
    "without territory": "without area effects",
    "territory effect": "area effect",
    "territory factor": "balanced ratio",
    "territory factors": "balanced ratios",
    "priced as territory": "taken for a lasting risk",
    "to territory": "to the area",
    "so that territory": "so that the map",
    "frequency factor": "ratio of cases",
    "severity factor": "ratio of cost per case",
    "territory": "region",
    "territories": "regions",
    "rating factor": "adjusting variable",
    "a rating factor": "an adjusting variable",
    "rating factors": "adjusting variables",
    "model's factors": "model's variables",
    "each factor": "each balanced ratio",
    "factor": "ratio",
    "factors": "ratios",
    "relativity": "rate ratio",
    "relativities": "rate ratios",
    "credibility": "shrinkage",
    "exposure": "population",
    "an exposure": "a population",
    "exposures": "populations",
    "policy-year": "person-year",
    "policy-years": "person-years",
    "policy": "record",
    "policies": "records",
    "claim": "case",
    "claims": "cases",
    "loss": "cost",
    "losses": "costs",
    "severity": "cost per case",
    "pure premium": "cost per person",
    "pure-premium": "cost-per-person",
    "premium": "cost",
    "tariff": "baseline",
    "portfolio": "population",
    "price the": "show the",
    "priced": "shown",
}

WORDS = {
    "pricing": Words("claims", "exposure", "territory factor", "Territory factors", "Territory rating report"),
    "health": Words(
        "cases", "population", "balanced ratio", "Relative risks", "Disease mapping report", tuple(_FOR_HEALTH.items())
    ),
}

TIME_SYMBOLS = {
    "sigma_time": "σ of the course",
    "sigma_drift": "σ of drift",
    "phi_drift": "φ of drift",
    "sigma_shock": "σ of shocks",
    "phi_shock": "φ of shocks",
}

SYMBOLS = {
    "sigma": "σ",
    "phi": "φ",
    "sigma_structured": "structured σ",
    "sigma_unstructured": "unstructured σ",
    "noise_sd": "noise sd",
    **TIME_SYMBOLS,
}

INTERACTION_TITLES = {
    "both": "Lasting drift and passing shocks",
    "drift": "Lasting drift only",
    "shocks": "Passing shocks only",
    "none": "No change of their own",
    "type1": "Knorr-Held type I: local shocks",
    "type2": "Knorr-Held type II: local drift",
    "type3": "Knorr-Held type III: regional shocks",
    "type4": "Knorr-Held type IV: regional drift",
}

SUMMARY_TITLES = {"sd": "SD", "q025": "2.5%", "q500": "Median", "q975": "97.5%"}

SEVERITY_TITLES = {"gamma": "the mean cost of a claim", "lognormal": "the log of the average cost per claim"}

SCORE_TITLES = {
    "log_marginal_likelihood": "Log marginal likelihood",
    "loo_log_score": "Leave-one-out log score",
    "dic": "DIC",
    "waic": "WAIC",
    "p_dic": "Effective parameters (DIC)",
    "p_waic": "Effective parameters (WAIC)",
}


def figure(value: object, digits: int = 4) -> str:
    """A number to a few significant digits, without an exponent where one is not needed. Text is left as it is."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e12):
        return f"{value:,.0f}"
    if isinstance(value, float):
        return f"{value:,.1f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
    return str(value)
