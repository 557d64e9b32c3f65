"""The unit that a header states for its column."""

import re

from solvjax.tables.layout import spelling

_CURRENCY = spelling.CURRENCY.replace(r"\p{Sc}", "[$€£¥₹]")
_SCALES = {
    1e9: r"bn|billions?|mrd",
    1e6: r"m|mn|mm|mio|mln|millions?",
    1e3: r"k|t|tsd|thousands?|'?000s?",
}


def scale_of(header: str) -> float | None:
    """A thousand for ``losses (EUR k)`` or ``loss_kEUR``, 1 for a bare currency, and None if no unit is stated."""
    apart = re.sub(rf"({_CURRENCY})(?![a-z]{{3}})", r" \1 ", header.replace("_", " "))
    has_currency = re.search(rf" {_CURRENCY} ", apart) is not None
    in_brackets = " ".join(re.findall(r"[(\[](.*?)[)\]]", apart))
    for scale, words in _SCALES.items():
        # A single letter is a unit only beside a currency or in brackets.
        is_sure = re.search(rf"(?i)(?<!\w)(?=[\w']\w)({words})(?!\w)", apart)
        if is_sure or re.search(rf"(?i)(?<!\w)({words})(?!\w)", apart if has_currency else in_brackets):
            return scale
    return 1.0 if has_currency else None


def is_per_cent(header: str) -> bool:
    """Whether the header says so."""
    return re.search(r"(?i)%|(?<![a-z])(pct|per ?cent(age)?)(?![a-z])", header) is not None
