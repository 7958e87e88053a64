"""Compare a run's errors with the user's targets, and say how much longer it should go on.

An error falls as 1 / sqrt(time). So one that is x times its target calls for x^2 times the time.

To stop as soon as an error is small would favour errors that are small by chance. A few long steps keep that bias
small. For 16 packs with Gaussian means, the errors come out 3% low, and on average a run lasts 1.4 times the
least time.
"""

from typing import Any

import numpy as np

_MARGIN = 1.2
"""The factor on that time. Aiming just at the target would stop at the first error that is too small by chance."""
_LEAST_GROWTH = 1.3
_GREATEST_UNSEEN_EXCESS = 3


def never_varied(value: Any, error: Any) -> Any:
    """Return whether an error is 0 but for rounding."""
    return error <= 1e-13 * abs(value)


def excess(value: Any, error: Any, unseen_error: Any, target: float, samples: float) -> float:
    """Return the greatest ratio of an error to its target, over a variable's entries. The target is met at 1 or less.

    Args:
        value: The variable's estimate.
        error: Its whole error. A NaN does not count, since more time cannot mend it.
        unseen_error: The part of the error that is for events too rare to be seen.
        target: The error that is wanted.
        samples: The number of independent samples behind the estimate.
    """
    ratios = error / target

    # The unseen part falls as 1 / time, and is gone once the events are seen. So it calls for small steps.
    is_mostly_unseen = unseen_error > error / 2
    ratios = np.where(is_mostly_unseen, np.minimum(np.sqrt(ratios), _GREATEST_UNSEEN_EXCESS), ratios)

    # An error of 0 lacks even that part, since nothing is known of the function's range. An event that no sample
    # showed can still have a probability of 1 / samples, which must meet the target too.
    ratios = np.where(never_varied(value, error), (samples * target) ** -0.5, ratios)
    return float(np.max(ratios, initial=0, where=~np.isnan(ratios)))


def next_total_time(time: float, error_excess: float) -> float:
    """Return the total time to aim for, if after this `time` the error is so many times its target."""
    return time * max(_LEAST_GROWTH, _MARGIN * error_excess * error_excess)
