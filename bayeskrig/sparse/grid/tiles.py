"""Filling a grid tile by tile, so that it need never be whole in memory.

Each tile is solved with a halo, and neighbours fade into one another, so there is no seam. Where a
gap reaches the rim of a halo, it is held there to a coarse spline of the whole grid.
"""

import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import ndimage

from bayeskrig.errors import InputError
from bayeskrig.progress import counted
from bayeskrig.sharing import shared_out
from bayeskrig.sparse.grid.smoother import Smoothed, SmootherSettings, smooth
from blackbox.contract import Array

Key = tuple[slice, ...]
Read = Callable[[Key], tuple[Array, Array]]  # the values and the weights of a part of the grid
Add = Callable[[str, Key, Array], None]  # adds to a part of "mean", "sd" or "weight"

_COARSE_PIXELS = 1_000_000
_LEAST_FACTOR = 4  # by which the coarse grid is coarser, along an axis that is cut
_LEAST_COARSE_LENGTH = 0.5  # or the coarse spline would take its slopes from half-empty blocks
_WINDOWS = 6  # stand for the grid, as they do for a large one in memory
_WINDOW_PIXELS = 100_000
_HALO_LENGTHS = 16  # the influence of a reading falls to 1e-5 over so many smoothing lengths
_HALO_SHARE = 8  # a halo is at least an eighth of its tile, and so holds most gaps whole


def sides_for(shape: tuple[int, ...], pixels: float) -> Array:
    """Of a box of at most so many pixels, whose long sides are about equal."""
    sides = np.array(shape)
    while sides.prod(dtype=float) > pixels:
        sides[sides.argmax()] *= 0.95
    return sides


@dataclass(frozen=True)
class _Span:
    """A tile along one axis of `size` pixels: its own, and those that are solved with them."""

    start: int
    stop: int
    halo: int
    size: int
    wraps: bool

    @property
    def pixels(self) -> Array:
        """They may lie beyond the ends of an axis that wraps."""
        pixels = np.arange(self.start - self.halo, self.stop + self.halo)
        return pixels if self.wraps else pixels[(pixels >= 0) & (pixels < self.size)]

    @property
    def _depths(self) -> list[Array]:
        """How far each pixel lies inside each border that has a neighbour."""
        before = [self.pixels + 0.5 - self.start] if self.wraps or self.start > 0 else []
        return before + (
            [self.stop - 0.5 - self.pixels] if self.wraps or self.stop < self.size else []
        )

    @property
    def shares(self) -> Array:
        """Each rises smoothly across a border, so that those of two neighbours add up to 1."""
        shares = np.ones(len(self.pixels))
        for depth in self._depths if self.halo else ():
            shares *= 0.5 + 0.5 * np.sin(np.pi * np.clip(depth / self.halo, -0.5, 0.5))
        return shares

    @property
    def rim(self) -> Array:
        outer = [depth < -0.75 * self.halo for depth in self._depths if self.halo]
        return np.asarray(np.any([*outer, np.zeros(len(self.pixels))], axis=0))

    @property
    def pieces(self) -> list[tuple[slice, slice]]:
        """Where each unbroken run of its pixels is in the grid, and in the tile."""
        pixels = self.pixels % self.size
        ends = [0, *(np.flatnonzero(np.diff(pixels) != 1) + 1).tolist(), len(pixels)]
        return [
            (slice(int(pixels[a]), int(pixels[b - 1]) + 1), slice(a, b))
            for a, b in itertools.pairwise(ends)
        ]


Tile = tuple[_Span, ...]


def _tiles(shape: tuple[int, ...], sides: Array, halos: Array, wraps: Array) -> list[Tile]:
    axes = []
    for size, side, halo, is_periodic in zip(shape, sides, halos, wraps, strict=True):
        count = max(min(-(-size // side), size // max(halo, 1)), 1)
        ends = itertools.pairwise(np.linspace(0, size, count + 1).round().astype(int).tolist())
        axes.append([_Span(*own, int(halo) * (count > 1), size, bool(is_periodic)) for own in ends])
    return list(itertools.product(*axes))


def _pieces(tile: Tile) -> Iterator[tuple[Key, Key]]:
    for pairs in itertools.product(*(span.pieces for span in tile)):
        yield tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)


@dataclass(frozen=True)
class _Blocks:
    """The mean value and the mean weight in blocks of `factors` pixels, and the largest weight."""

    factors: Array
    values: Array
    weights: Array
    most: float

    @classmethod
    def of(cls, read: Read, shape: tuple[int, ...], sides: Array) -> "_Blocks":
        is_cut = sides < shape
        factors = np.where(is_cut, _LEAST_FACTOR, 1)
        while np.prod(shape / factors) > _COARSE_PIXELS:
            factors = factors + is_cut
        sums = np.zeros((2, *-(-np.array(shape) // factors)))
        steps = np.maximum(sides // factors, 1) * factors
        corners = list(itertools.product(*map(range, [0] * len(shape), shape, steps)))
        most = 0.0
        for corner in counted("reading", corners):
            values, weights = read(tuple(map(slice, corner, corner + steps)))
            most = max(most, float(weights.max()))
            both = np.stack([np.where(weights > 0, values, 0) * weights.astype(float), weights])
            for axis, factor in enumerate(factors, 1):
                both = np.add.reduceat(both, np.arange(0, both.shape[axis], factor), axis)
            first = corner // factors
            sums[:, *map(slice, first, first + both.shape[1:])] = both
        if not most:
            raise InputError("the data have no value with a weight above 0")
        values = sums[0] / np.where(sums[1] > 0, sums[1], 1)
        return cls(factors, values, (sums[1] / most / factors.prod()).astype(np.float32), most)


@dataclass(frozen=True)
class _Coarse:
    """The spline of the blocks, with its sd in those that are empty."""

    factors: Array
    mean: Array
    sd: Array | None

    @classmethod
    def of(cls, blocks: _Blocks, options: SmootherSettings) -> "_Coarse":
        """It has the prior of the whole, so a longer smoothing goes with a larger noise."""
        lengths = options.lengths / blocks.factors
        longer = max(_LEAST_COARSE_LENGTH / (lengths[blocks.factors > 1].max() or 1), 1)
        noise = (options.noise or 0) * longer**2 / np.sqrt(blocks.factors.prod())
        own = replace(options, lengths=longer * lengths, robust=None, noise=noise)
        found = smooth(blocks.values, blocks.weights, own)
        sd = None if found.sd is None else found.sd * (blocks.weights == 0)
        return cls(blocks.factors, found.values, sd)

    def on(self, tile: Tile, values: Array, order: int) -> Array:
        """Interpolated along one axis after another."""
        for axis, (span, factor) in enumerate(zip(tile, self.factors, strict=True)):
            count = values.shape[axis]
            places = (span.pixels + 0.5) * (count / span.size if span.wraps else 1 / factor) - 0.5
            near = np.unique(np.round(places).astype(int)[:, None] + np.arange(-6, 7))
            near = near if span.wraps else near[(near >= 0) & (near < count)]
            at = np.interp(places, near, np.arange(len(near)))[None]
            units = np.eye(len(near))
            matrix = np.array(
                [ndimage.map_coordinates(u, at, None, order, "nearest") for u in units]
            )
            values = np.moveaxis(
                np.tensordot(matrix, values.take(near % count, axis), (0, axis)), 0, axis
            )
        return values


def smooth_in_tiles(
    read: Read,
    add: Add,
    shape: tuple[int, ...],
    sides: Array,
    options: SmootherSettings,
    progress: Callable[[int, int], None],
) -> Smoothed:
    """The arrays of what is returned are empty, since they have gone to `add`."""
    blocks = _Blocks.of(read, shape, sides)

    def scaled(key: Key) -> tuple[Array, Array]:
        values, weights = read(key)
        return values, (weights / blocks.most).astype(np.float32)

    options = _settled(scaled, shape, blocks, options)
    widest = options.lengths * (4 if options.robust else 1)
    halos = np.ceil(np.maximum(_HALO_LENGTHS * widest, sides / _HALO_SHARE) * (widest > 0))
    tiles = _tiles(shape, sides, halos.astype(int), options.wraps)
    lengths = " × ".join(f"{own:.3g}" for own in options.lengths[np.array(shape) > 1])
    logging.getLogger(__name__).info("smoothing over %s pixels, in %d tiles", lengths, len(tiles))
    common = options, _Coarse.of(blocks, options)
    solved = shared_out(_solved, common, ((tile, *_gathered(scaled, tile)) for tile in tiles))
    iterations = 0
    converged = True
    progress(0, len(tiles))
    for done, (tile, found) in enumerate(zip(tiles, solved, strict=True), 1):
        for name, values in (("mean", found.values), ("sd", found.sd), ("weight", found.trust)):
            for in_grid, in_tile in _pieces(tile) if values is not None else ():
                add(name, in_grid, np.asarray(values)[in_tile])
        iterations = max(iterations, found.iterations)
        converged &= found.converged
        progress(done, len(tiles))
    noise = options.noise or 0.0
    return Smoothed(np.empty(0), None, None, options.lengths, noise, iterations, converged)


def _settled(
    read: Read, shape: tuple[int, ...], blocks: _Blocks, options: SmootherSettings
) -> SmootherSettings:
    """With the smoothing, the noise and the stretch of the sd that all tiles are to share."""
    mass = blocks.weights.ravel().cumsum(dtype=float)
    picks = np.searchsorted(mass, (np.arange(_WINDOWS) + 0.5) / _WINDOWS * mass[-1])
    # Evenly through the array may mean one column, so each is moved along its row of blocks.
    centres = np.column_stack(np.unravel_index(picks, blocks.weights.shape))
    for number, centre in enumerate(centres):
        row = np.flatnonzero(blocks.weights[tuple(centre[:-1])])
        centre[-1] = row[int((0.618 * number + 0.3) % 1 * len(row))]

    def fits(sides: Array, own: SmootherSettings) -> list[Smoothed]:
        sides = np.minimum(np.maximum(sides, 2 * blocks.factors), shape)
        firsts = ((centres + 0.5) * blocks.factors).astype(int) - sides // 2
        firsts = np.unique(np.clip(firsts, 0, shape - sides), axis=0)
        own = replace(own, wraps=own.wraps & (sides == shape), is_part=True)
        windows = [read(tuple(map(slice, first, first + sides))) for first in firsts]
        found = shared_out(_fit_of_window, own, windows)
        return [
            fit for _, fit in zip(counted("choosing the smoothing", firsts), found, strict=True)
        ]

    sides = sides_for(shape, _WINDOW_PIXELS)
    while options.groups:
        found = fits(sides, replace(options, draws=0))
        lengths = np.median([own.lengths for own in found], axis=0)
        is_narrow = (12 * lengths > sides) & (sides < shape)
        if not is_narrow.any() or sides.prod() > 16 * _WINDOW_PIXELS:
            options = replace(options, lengths=lengths, groups=())
        sides = np.minimum(sides * (1 + is_narrow), shape)
    found = fits(sides, replace(options, draws=min(options.draws, 1)))
    noise = float(np.sqrt(np.mean([own.noise**2 for own in found])))
    stretches = [own.stretch for own in found if own.stretch != 1] or [1.0]
    return replace(options, noise=noise, stretch=float(np.median(stretches)), is_part=True)


def _fit_of_window(options: SmootherSettings, window: tuple[Array, Array]) -> Smoothed:
    return replace(smooth(*window, options), values=np.empty(0), sd=None, trust=None)


def _gathered(read: Read, tile: Tile) -> tuple[Array, Array]:
    pieces = [(in_tile, *read(in_grid)) for in_grid, in_tile in _pieces(tile)]
    shape = [len(span.pixels) for span in tile]
    values = np.empty(shape, np.result_type(np.float32, *(own[1].dtype for own in pieces)))
    weights = np.empty(shape, np.float32)
    for in_tile, own_values, own_weights in pieces:
        values[in_tile] = own_values
        weights[in_tile] = own_weights
    return values, weights


def _solved(common: tuple[SmootherSettings, _Coarse], part: tuple[Tile, Array, Array]) -> Smoothed:
    """With its arrays multiplied by the tile's shares."""
    options, coarse = common
    tile, values, weights = part
    rim = reduce(np.logical_or.outer, [span.rim for span in tile])
    is_held = rim & (weights == 0)
    if is_held.any():
        values = np.where(is_held, coarse.on(tile, coarse.mean, 3), values)
    wraps = options.wraps & np.array([span.stop - span.start == span.size for span in tile])
    seed = hash((options.seed, *(span.start for span in tile))) % 2**32
    own = replace(options, wraps=wraps, seed=seed)
    found = smooth(values, np.where(is_held, 1, weights), own, is_held=is_held)
    shares = reduce(np.multiply.outer, [span.shares for span in tile])
    sd = found.sd
    if sd is not None and coarse.sd is not None:
        # A tile takes its rim as known, which in a wide gap it is not.
        sd = shares * np.where(weights > 0, sd, np.maximum(sd, coarse.on(tile, coarse.sd, 1)))
    trust = None if found.trust is None else shares * found.trust
    return replace(found, values=shares * found.values, sd=sd, trust=trust)
