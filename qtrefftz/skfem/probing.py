"""The coefficients of a form, found by calling it, and the check that they describe it.

At each point, a bilinear form is the sum over features a and b of C[a, b] u[a] v[b]. So a call
with u and v equal to 1 in one feature each gives a coefficient at all points at once. Features
and channels are explained in `tables`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from skfem import AbstractBasis, DiscreteField

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.skfem.tables import GRADIENT, VALUE, Tabulator, tabulator_of

# A form's result may differ from the sum by this share of the size of the terms, as rounding.
_ROUNDING = 1e-13
# Random arguments are up to 2^20 times larger or smaller than the basis functions. That exposes a
# form which is linear only within some range, as one that clips its argument is.
_OCTAVES = 20
# On fewer random points than this, a form with a kink could look linear by chance.
_FEWEST_SAMPLES = 64
# Random numbers are slow, so they repeat after this prime number of points.
_PERIOD = 1009
# Multiplying an argument by these changes how a form rounds, and so shows the size of its errors.
_NUDGES = 1 + 1e-9, 1 + 2e-9, 1 + 3e-9, 1 + 5e-9
# A rounding error may be this many times larger than the largest that was seen in that way.
_NOISE_MARGIN = 100

Call = Callable[..., Array]


class Sample(NamedTuple):
    """A random function, by its channels and as a form's argument with either sign.

    `scale` is its size at each point, relative to that of the basis functions.
    """

    values: Array
    scale: Reals
    fields: list[DiscreteField]
    negated: list[DiscreteField]


class Features:
    """Orthonormal combinations of channels, and functions that are 1 in one of them each."""

    def __init__(self, tabulator: Tabulator, weights: Reals, shape: tuple[int, int]) -> None:
        self.tabulator, self.weights, self._varies = tabulator, weights, weights.shape[2] > 1
        self.magnitudes = (weights.any(axis=2) * tabulator.magnitudes).max(axis=1)
        self._shape = shape

    @cached_property
    def units(self) -> list[list[DiscreteField]]:
        units = self.weights[..., None].astype(self.tabulator.dtype)
        units = np.broadcast_to(units, self.weights.shape[:2] + self._shape)
        # NumPy is slow on short rows of one repeated number.
        return list(map(self.tabulator.as_fields, units.copy() if self._varies else units))

    def table(self, rows: slice, used: Indices) -> Array:
        return self.tabulator.table(rows, self.weights[used, :, rows if self._varies else slice(1)])

    def of(self, channels: Array, used: Indices) -> Array:
        """Some features of a function with these channels (channel, cell, point)."""
        if self._varies:
            return np.einsum("fkc,kcq->fcq", self.weights[used], channels)
        return np.tensordot(self.weights[used, :, 0], channels, 1)


class Argument:
    """Made-up functions that a form is called with, in the place of those of a basis."""

    def __init__(self, basis: AbstractBasis) -> None:
        self.basis, self.tabulator = basis, tabulator_of(basis)
        self.dtype, self.magnitudes = self.tabulator.dtype, self.tabulator.magnitudes
        self._samples: dict[tuple[int, int], Sample] = {}

    @cached_property
    def channels(self) -> Features:
        weights = np.eye(len(self.magnitudes))[..., None]
        return Features(self.tabulator, weights, self.basis.dx.shape)

    @cached_property
    def traces(self) -> Features:
        """Values and normal derivatives, which are all that most forms on facets read."""
        normals = np.asarray(self.basis.normals)[..., 0]
        rows, start = [], 0
        for part, size in zip(self.tabulator.parts, self.tabulator.sizes, strict=True):
            if part.array in (VALUE, GRADIENT):
                direction = normals if part.array == GRADIENT else np.ones((1, 1))
                for first in range(start, start + size, len(direction)):
                    rows.append(np.zeros((len(self.magnitudes), normals.shape[1])))
                    rows[-1][first : first + len(direction)] = direction
            start += size
        return Features(self.tabulator, np.array(rows), self.basis.dx.shape)

    def sample(self, position: int, trial: int = 0) -> Sample:
        """A random function. Each argument of the form, and each trial, gets its own."""
        if (position, trial) not in self._samples:
            shape = self.basis.dx.shape
            drawn = _draw(len(self.magnitudes), self.dtype, position, trial)
            repeated = drawn.take(np.arange(prod(shape)).reshape(shape) % _PERIOD, axis=1)
            values, scale = repeated[:-1], repeated[-1].real
            values *= self.magnitudes[:, None, None]
            fields = map(self.tabulator.as_fields, (values, -values))
            self._samples[position, trial] = Sample(values, scale, *fields)
        return self._samples[position, trial]


@lru_cache(maxsize=32)
def _draw(channels: int, dtype: np.dtype, position: int, trial: int) -> Array:
    """One period of random channels, and in a last row their scale."""
    random = np.random.default_rng([position, trial])
    scale = np.exp2(random.uniform(-_OCTAVES, _OCTAVES, _PERIOD))
    values = random.uniform(-1, 1, (channels, _PERIOD * (2 if dtype.kind == "c" else 1)))
    return np.vstack([values.view(dtype) * scale, scale])


class Reading(NamedTuple):
    """Which of the features a form reads from an argument, and whether it conjugates them."""

    features: Features
    used: Indices
    conjugated: bool = False


class Coefficients(NamedTuple):
    """`values` has an axis for what is read from each argument, and then cell and point."""

    values: Array
    readings: list[Reading]


def probe(form: Callable[..., object], arguments: Sequence[Argument], w: object) -> Coefficients:
    """The coefficients of a form that is linear in each argument, or else a ValueError."""
    shape = arguments[0].basis.dx.shape

    def call(*fields: list[DiscreteField]) -> Array:
        result = np.asarray(form(*(field for some in fields for field in some), w))
        if result.ndim > 2 or result.dtype.kind not in "biufc":
            raise ValueError(
                f"the form must return a number for each of the {shape} cells and points, "
                f"not {result.dtype} of the shape {result.shape}"
            )
        return result if result.shape == shape else np.broadcast_to(result, shape)

    if 0 in shape:
        values = np.zeros((0,) * len(arguments) + shape)
        return Coefficients(values, [Reading(each.channels, np.arange(0)) for each in arguments])
    on_facets = all(hasattr(each.basis, "normals") for each in arguments)
    options = [(False, True) if each.dtype.kind == "c" else (False,) for each in arguments]
    with np.errstate(all="ignore"):
        # On facets, first guess that the form reads only values and normal derivatives.
        for is_guess in (True, False) if on_facets else (False,):
            features = [each.traces if is_guess else each.channels for each in arguments]
            values, used = _coefficients(call, arguments, features)
            for conjugated in product(*options):
                found = Coefficients(values, list(map(Reading, features, used, conjugated)))
                if _fits(found, call, arguments, strictly=is_guess):
                    return found
    kind = "linear in v" if len(arguments) == 1 else "bilinear or sesquilinear in u and v"
    cause = "" if np.isfinite(values).all() else ", or its data are NaN or infinite"
    raise ValueError(
        f"the form {getattr(form, '__name__', '')} is not {kind} at each point{cause}; "
        "one that couples points, as by a mean over the cell, needs skfem.asm"
    )


def _coefficients(
    call: Call, arguments: Sequence[Argument], features: Sequence[Features]
) -> tuple[Array, list[Indices]]:
    """The form's values on units, and for each argument the features that they belong to."""
    counts = [len(each.weights) for each in features]
    used = [np.arange(count) for count in counts]
    if prod(counts) > 2 * sum(counts):
        # Forms read few of the features. Trying each against a random partner finds out which, in
        # fewer calls than trying all pairs.
        u, v = (each.sample(position).fields for position, each in enumerate(arguments))
        used[0] = np.flatnonzero([call(unit, v).any() for unit in features[0].units])
        used[1] = np.flatnonzero([call(u, unit).any() for unit in features[1].units])
    units = [[each.units[k] for k in some] for each, some in zip(features, used, strict=True)]
    values = np.array([call(*fields) for fields in product(*units)])
    values = values.reshape(*map(len, used), *arguments[0].basis.dx.shape)
    present = values.any(axis=(-2, -1))
    kept = [np.unique(some) for some in np.nonzero(present)]
    values = values if tuple(map(len, kept)) == present.shape else values[np.ix_(*kept)]
    return values, [some[own] for some, own in zip(used, kept, strict=True)]


def _fits(found: Coefficients, call: Call, arguments: Sequence[Argument], strictly: bool) -> bool:
    """Whether the form gives on random arguments what the coefficients say.

    Where terms cancel, the coefficients say nothing about the size of rounding errors. Those are
    then measured, unless the test is strict.
    """
    size = np.abs(found.values)
    for features, used, _ in found.readings:
        size = np.einsum("a,a...->...", features.magnitudes[used], size)
    for trial in range(-(-_FEWEST_SAMPLES // size.size)):
        samples = [each.sample(position, trial) for position, each in enumerate(arguments)]
        expected, scale = found.values, prod(sample.scale for sample in samples)
        for (features, used, conjugated), sample in zip(found.readings, samples, strict=True):
            read = features.of(sample.values, used)
            expected = np.einsum("a...cq,acq->...cq", expected, read.conj() if conjugated else read)
        bound = _ROUNDING * size * scale
        # Both arguments of a bilinear form get both signs, at every point.
        for which, (argument, sample) in enumerate(zip(arguments, samples, strict=True)):
            before, after = (
                [x.fields for x in some] for some in (samples[:which], samples[which + 1 :])
            )
            result = call(*before, sample.negated, *after)
            error = np.abs(result + expected)
            if (error <= bound).all():
                continue
            if strictly:
                return False
            nudged = (argument.tabulator.as_fields(-x * sample.values) for x in _NUDGES)
            changes = [
                call(*before, x, *after) / y - result for x, y in zip(nudged, _NUDGES, strict=True)
            ]
            is_off = ~(error <= bound)
            noise = (np.abs(changes) / scale)[:, is_off].max()
            if not (error / scale)[is_off].max() <= _NOISE_MARGIN * noise:
                return False
    return True
