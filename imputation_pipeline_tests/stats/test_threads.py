"""Work that threads do ahead of its use."""

import pytest

from imputation_pipeline.stats.threads import made_ahead


@pytest.mark.parametrize("ahead", [0, 1, 3])
def test_results_come_in_order_and_no_further_ahead_than_allowed(ahead):
    started = []

    def square(number):
        started.append(number)
        return number**2

    for number, result in zip(range(9), made_ahead(square, range(9), ahead), strict=True):
        assert result == number**2
        assert max(started) <= number + ahead


def test_an_error_is_raised_in_its_turn():
    results = made_ahead(lambda number: 1 / number, [2, 1, 0, 4], 2)
    assert [next(results), next(results)] == [0.5, 1]
    with pytest.raises(ZeroDivisionError):
        next(results)
