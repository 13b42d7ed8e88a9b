"""`graded` obeys the laws of its own kit. A mutation tool can take this file as its only test."""

from fractions import Fraction

import pytest
from hypothesis import given
from test_graded.oracles import seeded

from graded import Multiprecision
from graded.testing import batches, check_operator, operators

STRATEGIES = {
    "rational": (operators(Fraction, partial_orders=True, splittings=True), 20),
    "rational, onto": (operators(Fraction, diagonal_onto=True, splittings=True), 10),
    "complex": (operators(complex, partial_orders=True, splittings=True), 20),
    "complex, onto": (operators(complex, diagonal_onto=True, splittings=True), 10),
    "ill scaled": (operators(float, ill_scaled=True, splittings=True), 30),
    "ill scaled, automatic": (operators(float, ill_scaled=True, max_grades=5), 30),
    "ill scaled, onto": (operators(float, ill_scaled=True, diagonal_onto=True), 20),
    "ill scaled, split": (
        operators(float, ill_scaled=True, diagonal_onto=True, splittings=True),
        20,
    ),
    "banded": (operators(float, band=1, max_grades=14), 5),
    "banded, rational": (operators(Fraction, band=1, max_grades=14), 3),
    "more digits": (operators(Multiprecision(20), ill_scaled=True, max_grades=3), 6),
    "batches": (batches(float, partial_orders=True), 12),
    "batches, rational": (batches(Fraction), 4),
    "any field": (operators(max_grades=3), 15),
}


@pytest.mark.parametrize("name", STRATEGIES)
def test_built_in_operators_pass(name):
    strategy, count = STRATEGIES[name]
    seeded(count)(given(strategy)(lambda T: check_operator(T)))()
