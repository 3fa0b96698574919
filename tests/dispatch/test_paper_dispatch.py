import pytest
import torch
from dispatch.reference import assert_feasible, cost, random_genes, standard

from problems.dispatch import PaperDispatch

# fmt: off
TABLE_XI = [
    110.97, 110.88, 98.17, 178.85, 87.78, 140.00, 260.37, 286.83, 285.14, 204.86,
    165.98, 167.75, 214.31, 305.65, 393.66, 394.60, 489.22, 489.25, 511.23, 510.69,
    524.74, 525.52, 522.98, 523.22, 523.26, 523.32, 10.00, 10.00, 10.00, 88.86,
    162.30, 177.94, 160.18, 166.54, 164.80, 170.68, 108.17, 100.68, 109.34, 511.28,
]
# fmt: on
SYSTEM = standard("units40")


def test_table_xi_costs_what_it_should():
    assert cost(SYSTEM, TABLE_XI) == pytest.approx(121915.52, abs=0.01)
    problem = PaperDispatch()
    power = problem.power(TABLE_XI[:39]).tolist()
    assert power[:39] == TABLE_XI[:39]
    assert problem(TABLE_XI[:39]).item() == pytest.approx(cost(SYSTEM, power), rel=1e-14)


def repaired(genes):
    *first, last = SYSTEM["units"]
    power = [*genes, min(max(10500 - sum(genes), last["p_min"]), last["p_max"])]
    for at, unit in enumerate(first):
        power[at] = min(max(power[at] + 10500 - sum(power), unit["p_min"]), unit["p_max"])
    return power


def test_the_first_units_take_up_what_the_last_cannot():
    problem = PaperDispatch()
    genes = torch.cat([random_genes(problem, 50), problem.bounds.T])
    for own, power, total in zip(genes, problem.power(genes), problem(genes), strict=True):
        assert power.tolist() == pytest.approx(repaired(own.tolist()), abs=1e-9)
        assert_feasible(SYSTEM, 10500, power.tolist())
        assert total.item() == pytest.approx(cost(SYSTEM, power.tolist()), rel=1e-14)
