"""The rank policy: whether a computed number is zero, is not, or cannot be told.

A number is judged by how much of it has cancelled, and not by how small it is. Its *size* is how
far it moves per unit of relative error in the data, and at least its magnitude: for a plain sum,
about its largest term. So the units of rows and columns do not decide a rank, except where entries
look like rounding errors (see `junk`). In doubles, with the default tolerance:

- above 1e-11 of its size, a number is not zero;
- up to 1e-13 of its size, it is zero;
- in between we cannot tell. It is treated as zero, and the user is warned if a rank depends on it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from graded.arrays import Mask, Reals
from graded.fields.base import Field
from graded.fields.scalars import short_precision

# Rounding errors may eat the other 30% of the digits before they pass for a pivot.
_TRUSTED_DIGITS = 0.7
# Data that went through a long computation is off by up to this many roundings. With few digits
# that would be above the tolerance, so it is capped at the precision to this power.
_NOISE_ROUNDINGS, _NOISE_DIGITS = 512, 0.8
CANCELLATION_ROUNDINGS = 8
"""A short sum of terms that cancel leaves up to this many rounding errors."""
# No elimination finds a pivot below the tolerance in a matrix this much further from singular.
_MARGIN = 1e3
# A number below this is about to underflow, after which it would pass for an exact zero.
_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Policy:
    precision: float
    tolerance: float

    @cached_property
    def noise(self) -> float:
        """The relative error that the entries of a matrix may have."""
        return min(_NOISE_ROUNDINGS * self.precision, self.precision**_NOISE_DIGITS)

    @cached_property
    def rounding(self) -> float:
        """The relative error of one sum. Dropping so little from a result does it no harm."""
        return min(CANCELLATION_ROUNDINGS * self.precision, self.tolerance)

    @property
    def doubtful_share(self) -> float:
        """A number that is this share of its size is taken for zero, but with a doubt."""
        return min((self.noise * self.tolerance) ** 0.5, self.tolerance / 2)

    @property
    def safe_singular_value(self) -> float:
        """Scaled rows with all singular values above this are independent, without elimination."""
        return _MARGIN * self.tolerance

    @property
    def safe_condition(self) -> float:
        """The same as a bound on their condition number."""
        return 1 / max(self.safe_singular_value, self.precision)

    def judge(self, magnitudes: Reals, sizes: Reals) -> tuple[Mask, Mask]:
        """Which numbers are not zero, and which cannot be told. First scale each row to size 1."""
        nonzero = (magnitudes > self.tolerance * sizes) & (magnitudes > _UNDERFLOW)
        # Any other tolerance, be it the user's or that of float32 data, leaves nothing in between.
        is_default = self.tolerance == self.precision**_TRUSTED_DIGITS
        zero = magnitudes <= (self.noise if is_default else self.tolerance) * sizes
        if is_default:
            # Errors that have grown beyond the tolerance could be hiding a true entry.
            zero &= magnitudes <= self.tolerance
        return nonzero, ~(nonzero | zero)


def default_tolerance(field: Field, data: Iterable[object] = ()) -> float:
    """It is 0 in an exact field."""
    return field.precision and max(field.precision**_TRUSTED_DIGITS, tolerance_of_data(data) or 0)


def tolerance_of_data(data: Iterable[object]) -> float | None:
    """Arrays in a type shorter than doubles, such as float32, have only that type's digits."""
    short = short_precision(list(data))
    return short**_TRUSTED_DIGITS if short else None


def read_policy(field: Field, tolerance: float | None, data: Iterable[object] = ()) -> Policy:
    """The policy for a user's `tolerance`, which an exact field ignores."""
    if tolerance is not None and not 0 <= tolerance < 1:
        raise ValueError(f"tolerance must be at least 0 and below 1, not {tolerance!r}")
    if tolerance is None or not field.precision:
        tolerance = default_tolerance(field, data)
    return Policy(field.precision, tolerance)
