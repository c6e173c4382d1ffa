"""The intervals of fits to counts, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from compartor_nb import Model

#: At t = 1, X is Poisson with the mean k.
MAKING = Model.parse("species X \n [x] -> [x + 1] @ k \n k = 3 \n initial 1 [0]")


@pytest.mark.parametrize(("cells", "detection"), [(400, 1.0), (2000, 0.5)])
def test_the_interval_of_a_poisson_mean_is_garwoods(cells, detection):
    # Evenly spaced quantiles scatter as the law says, with no sampling noise.
    counts = scipy.stats.poisson.ppf((np.arange(cells) + 0.5) / cells, 5 * detection)
    table = pd.DataFrame({"t": 1, "X": counts})
    fit = MAKING.fit(table, ["k"], single_cells=True, detection=detection)
    # The exact 95 % interval of a Poisson total, from the quantiles of the gamma distribution.
    total, exposure = counts.sum(), cells * detection
    low, high = scipy.stats.gamma.ppf([0.025, 0.975], [total, total + 1]) / exposure
    assert fit.method == "likelihood"
    # An end of a 94 % interval would be off by 2 % of the width, and of an 80 % one by 17 %.
    assert fit.intervals["k"] == pytest.approx((low, high), abs=0.015 * (high - low))
