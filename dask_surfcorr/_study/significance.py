"""From differences and their variances to p-values."""

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import ratio


def pointwise_p_values(difference: Floats, variance: Floats, freedom: Floats) -> Floats:
    """Student's, on both sides."""
    from scipy.special import stdtr

    chances = 2 * stdtr(freedom, -ratio(abs(difference), np.sqrt(variance)))
    certain = (variance == 0) & np.isfinite(difference)
    return np.asarray(np.where(certain, difference == 0, chances))


def curve_p_value(difference: Floats, variance: Floats, freedom: Floats, rows: Floats) -> float:
    """From the mean of t² over the curve, against an F distribution.

    Neighbouring values go together, so they count as fewer independent ones. Their correlations in
    the jackknife's `rows` tell how many: Box's ε, with Huynh and Feldt's correction.
    """
    from scipy.special import fdtrc

    known = np.isfinite(difference) & np.isfinite(variance)
    if not known.any():
        return float("nan")
    if not (varied := known & (variance > 0)).any():
        return float(not difference[known].any())
    mean_square, count = np.mean(difference[varied] ** 2 / variance[varied]), varied.sum()
    shares = np.nan_to_num(ratio(rows[:, varied], np.linalg.norm(rows[:, varied], axis=0)))
    seen, n = count**2 / np.sum((shares @ shares.T) ** 2), float(np.mean(freedom[varied]))
    independent = np.clip(((n + 1) * seen - 2) / max(n - seen, 1e-9), 1, count)
    return float(fdtrc(independent, independent * n, mean_square))
