import pytest

from tests.solve.rounding.accounts import Account, assert_sound, breach, brute_force, random_account


def test_nearest_rounding_would_overspend():
    account = Account([300, 300], [0, 0], 1000).closest([0.52, 0.48])
    solution = account.rounded()
    assert (account.shares(solution), account.money(solution)) == ([2, 1], 100)


def test_rounding_down_would_strand_cash():
    account = Account([300, 10], [0, 0], 1000).closest([0.5, 0.5])
    assert account.shares(account.rounded()) == [2, 40]


def test_a_cap_survives():
    account = Account([100, 10], [0, 0], 1000).closest([0.5, 0.5])
    account.builder.narrow(account.held[:1], upper=0.48)
    assert account.shares(account.rounded()) == [4, 55]


def test_fees_are_paid_from_cash():
    account = Account([100, 100], [10, 0], 0, fee=0.01).closest([0, 1])
    solution = account.rounded()
    assert (account.shares(solution), account.money(solution)) == ([0, 9], 81)


@pytest.mark.parametrize(("closeout", "shares"), [(True, [0, 270]), (False, [30, 270])])
def test_an_odd_position_is_closed_only_where_allowed(closeout, shares):
    account = Account([10, 10], [130, 70], 1000, lot=100, closeout=closeout).closest([0, 0.95])
    assert account.shares(account.rounded()) == shares


@pytest.mark.parametrize("seed", range(60))
def test_hard_limits_are_met_whenever_a_list_exists(seed):
    account = random_account(seed, 4, 14)
    solution = account.rounded()
    if solution is not None:
        assert_sound(account.problem, solution)
        assert (breach(account.problem, solution.x) == 0) == (brute_force(account) is not None)
