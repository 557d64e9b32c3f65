"""The library's messages name options as Python spells them. A command shows its own flags instead."""

import re
from collections.abc import Collection

_OTHER_NAMES = {"undertaking": "portfolio", "analyse_usp_groups": "by", "dates": "date", "events": "event"}


def with_flags(text: str, options: Collection[str]) -> str:
    """The text with a flag for each of the command's ``options`` that it names between backticks.

    >>> with_flags("Give `drop_zeros=True` or `k`.", ["drop_zeros"])
    'Give --drop-zeros or `k`.'
    """

    def flag(found: re.Match[str]) -> str:
        name = _OTHER_NAMES.get(found[1], found[1])
        return f"--{name.replace('_', '-')}" if name in options else found[0]

    return re.sub(r"`(\w+)(=True)?`", flag, text)
