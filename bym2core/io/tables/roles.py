"""What a column's name suggests that it is for."""

import re
from collections.abc import Iterable

_USUAL_NAMES = {
    "response": r"(n|num|no)?(claims|cases|deaths|events)|claim(nb|count|counts)|observed|obs|count",
    "exposure": r"(earned)?exposure|expo|population|pop|births|(person|policy)years|expected",
    "people": r"(total)?(pop(ulation|ulacao|ulação|ulatie|olazione)?|poblaci[oó]n|habitant(e?s)|einwohner|inwoners"
    r"|bev[oö]lk(erung|ing)|inhabitants|residents|births)(total)?[0-9]*",
    "label": r"(area|county|district|region|municipality)?name",
}


def usual_columns(role: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.fullmatch(_USUAL_NAMES[role], re.sub(r"[\s_.-]", "", str(name).lower()))]
