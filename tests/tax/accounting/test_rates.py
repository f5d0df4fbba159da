from itertools import product

import numpy as np
import pytest

from rebal.tax.accounting.netting import Pools
from rebal.tax.accounting.rates import branches, cost_at


@pytest.mark.parametrize(("short", "long"), [(0.37, 0.2), (0.1, 0.3), (0.2, 0.2), (0.3, 0.0)])
def test_tax_is_the_least_branch_at_its_dearest_rates(short, long):
    for cross, benefit in product((True, False), (0.0, 0.6, 1.0)):
        pools = Pools(*(np.array([one]) for one in (0, short, long, cross, benefit)))
        for gains in product((-5.0, -2.0, 0.0, 3.0, 4.0), repeat=2):
            net = np.array(gains)[:, None]
            least = min(max(cost_at(one, net) for one in branch) for branch in branches(pools))
            assert least == pytest.approx(pools.tax(*net)[0])
