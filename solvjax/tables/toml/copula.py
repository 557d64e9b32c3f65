"""A file that holds one copula, and perhaps the names of the lines that it joins."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Required

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.types import Document
from solvjax.models.copulas import Copula, checked_correlation
from solvjax.models.copulas.elliptical import Elliptical
from solvjax.models.registry import COPULAS
from solvjax.tables.toml.portfolio import copula_in
from solvjax.tables.toml.schemas import Schema, validated
from solvjax.tables.toml.settings import FORMAT, Settings


class _CopulaFile(Schema, total=False):
    lines: list[str]
    copula: Required[Document]


def read_copula(settings: Settings, lines: Sequence[str]) -> tuple[Copula, list[str]]:
    """The file's copula for these lines in this order, and any warning. If it names its lines, they are matched."""
    content = validated(_CopulaFile, settings.content, settings.name)
    copula, named = copula_in(content["copula"]), content.get("lines")
    if named is None or not lines:
        return copula, []
    if len(set(named)) < len(named):
        raise InputError(f"{settings.name} names a line twice, in: {listing(named)}. Give each once.")
    copula.check(len(named))
    by_name = {name.strip().casefold(): place for place, name in enumerate(named)}
    places = [named.index(name) if name in named else by_name.get(name.strip().casefold()) for name in lines]
    has_matrix = isinstance(copula, Elliptical) and np.ndim(copula.correlation) > 0
    if None not in places:
        if isinstance(copula, Elliptical) and has_matrix:
            matrix = checked_correlation(copula.correlation, len(named))
            order = np.array(places)
            copula = copula.replace(correlation=matrix[np.ix_(order, order)].tolist())
        return copula, []
    differ = f"{settings.name} joins {listing(named)}, but the lines here are {listing(lines)}."
    if has_matrix and (set(places) != {None} or len(named) != len(lines)):
        raise InputError(f"{differ} Correct the names under `lines` there.")
    return copula, [f"{differ} It is applied to them all the same{', in those orders' if has_matrix else ''}."]


def _as_toml(value: object) -> str:
    """JSON's spelling, which for these values is TOML's too. A matrix gets a line for each row."""
    plain = np.asarray(value).tolist()
    if np.ndim(plain) == 2:
        return "[\n" + "".join(f"    {json.dumps(row)},\n" for row in plain) + "]"
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def copula_as_toml(copula: Copula, lines: Sequence[str]) -> str:
    """The text of a file that ``read_copula`` reads."""
    family = next(name for name, kind in COPULAS.items() if type(copula) is kind)
    fields = {"family": family} | {field.name: getattr(copula, field.name) for field in dataclasses.fields(copula)}
    table = "".join(f"{name} = {_as_toml(value)}\n" for name, value in fields.items())
    return f"format = {FORMAT}\nlines = {_as_toml(lines)}\n\n[copula]\n{table}"
