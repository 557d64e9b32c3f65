"""Copulas. Each turns independent normal draws into the lines' normal scores, and most have a density and a fit.

``survival=True`` reflects a copula, which moves Clayton's dependence to the large losses and
Gumbel's to the small ones. The others are symmetric.
"""

from solvjax.models.copulas.archimedean import Clayton, Gumbel
from solvjax.models.copulas.base import Comonotonic, Independent
from solvjax.models.copulas.base import Copula as Copula
from solvjax.models.copulas.base import Scores as Scores
from solvjax.models.copulas.elliptical import Correlation as Correlation
from solvjax.models.copulas.elliptical import Gaussian, StudentT
from solvjax.models.copulas.elliptical import checked_correlation as checked_correlation

__all__ = ["Clayton", "Comonotonic", "Gaussian", "Gumbel", "Independent", "StudentT"]
