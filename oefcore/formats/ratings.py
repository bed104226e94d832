"""The emergency rating of a branch, from the three ratings that MATPOWER and PSS/E give it."""

import numpy as np

from oefcore.arrays import Floats


def emergency_rating(normal: Floats | float, second: Floats | float, third: Floats | float) -> Floats:
    """The third, or else the second; 0 means that one is not given. NaN where the normal rating stands for it."""
    given = np.where(np.greater(third, 0), third, second)
    return np.where((given > 0) & (given != normal), given, np.nan)
