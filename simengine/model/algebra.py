"""The parts of Pyomo that the model is written in, imported in a third of the usual time."""

import sys

import scipy

# Pyomo imports scipy.stats and more as soon as it finds SciPy loaded, or sees it being loaded.
del sys.modules["scipy"]
try:
    import pyomo.common.dependencies  # noqa: F401
finally:
    sys.modules["scipy"] = scipy

import pyomo.core as pyo  # noqa: E402
from pyomo.repn import generate_standard_repn  # noqa: E402

__all__ = ["generate_standard_repn", "pyo"]
