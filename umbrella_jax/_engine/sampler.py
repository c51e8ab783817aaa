"""Designs as arrays that a kernel can draw from.

Every distribution is drawn by inverting its distribution function from a table. The distribution is
then data like the locations and scales: it costs no compilation, and SciPy's need no JAX sampler.
There is one table for all groups, or one for each. Either way an observation takes one random word.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Real, UInt32

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins, margins_of_cells
from umbrella_jax._core.arrays import Array, namespace
from umbrella_jax._core.memory import Memory
from umbrella_jax._designs.design import Design, of_groups, whole_cells
from umbrella_jax._designs.distributions import Distribution
from umbrella_jax._designs.ties import rank_outcomes

from .batches import padded_rows, words_on_host
from .keys import coarse_keys, fine_keys, label_bits
from .sobol import MOST_DIMENSIONS, N_FOLDS, Sequences, sequences_for

# Each tail has 2**8 knots in each of 32 halvings of its probability. These are the leading bits of a
# float32, so finding a knot needs no logarithm, and lines between them are off by about 1e-6 in probability.
_KNOT_BITS = 8
_KNOTS = 32 * 2**_KNOT_BITS + 1
_DROPPED_BITS = 23 - _KNOT_BITS
_FIRST_KNOT = int(np.float32(0.5).view(np.int32)) >> _DROPPED_BITS
_LARGEST_ERROR = 1e30
# Tables of atoms are padded to at least this length, up to which comparing with all beats a search.
_FEW_ATOMS = 16
# The share of pairs between groups that may get one key though they differ. Their order is then as good as
# random, which changes a power by about the square of this share.
_MOST_CONFUSED = 3e-4
# This far from zero, float32 still resolves a hundredth of the errors' spread.
_MOST_SPREADS = 5e4
# In larger samples three or more observations would often share a coarse key, and their order is not random.
_MOST_COARSE_TOTAL = 1024

# "tied" keys are equal just where the values are. Without ties, "coarse" keys take 16 bits, "fine" 32.
KeyKind: TypeAlias = Literal["tied", "coarse", "fine"]


class Quantiles(NamedTuple):
    """Of a continuous distribution, less a centre and over a spread: the lower tail, then the upper."""

    # Each knot's quantile, with the rise to the next as its imaginary part: one look-up then gives both.
    knots: Complex[Array, "table knot"]

    def draw(self, words: UInt32[Array, "*shape"], groups: Array | None = None) -> Float[Array, "*shape"]:
        """A word's first bit picks the tail. Its distance from that end, as a float, leads to a knot.

        The draw thus rises with the word, as it must for evenly spread words to give evenly spread draws.
        """
        signed = words.view(np.int32)
        all_ones_if_upper = signed >> 31
        bits = ((signed ^ all_ones_if_upper).astype(np.float32) + np.float32(0.5)).view(np.int32)
        knot = (bits >> _DROPPED_BITS) - _FIRST_KNOT + (all_ones_if_upper & _KNOTS)
        if len(self.knots) > 1:
            knot = knot + _table_of(groups, len(self.knots)) * (2 * _KNOTS)
        fraction = (bits & (2**_DROPPED_BITS - 1)).astype(np.float32) * np.float32(2.0**-_DROPPED_BITS)
        found = xla.look_up(self.knots.ravel(), knot)
        return found.real + fraction * found.imag


class Atoms(NamedTuple):
    """Of a discrete distribution, padded to a power of two."""

    last_words: UInt32[Array, "table atom"]  # the largest random word that draws each atom

    def draw(self, words: UInt32[Array, "*shape"], groups: Array | None = None) -> Int[Array, "*shape"]:
        """The number of each word's atom: how many of the last words lie below it."""
        n_tables, n_atoms = self.last_words.shape
        last_words, atom = self.last_words.ravel(), namespace(words).zeros(words.shape, np.int32)
        first = _table_of(groups, n_tables) * n_atoms
        if n_atoms == _FEW_ATOMS:
            for earlier in range(n_atoms - 1):
                atom = atom + (xla.take_rows(last_words, first + earlier) < words).astype(np.int32)
            return atom
        for step in (n_atoms >> halvings for halvings in range(1, n_atoms.bit_length())):
            is_beyond = xla.look_up(last_words, first + atom + (step - 1)) < words
            atom = atom + step * is_beyond.astype(np.int32)
        return atom


def _table_of(groups: Array | None, n_tables: int) -> Array:
    """The table of each observation's group. Empty groups that were added as padding take the last."""
    if n_tables == 1:
        return np.zeros(1, np.int32)
    assert groups is not None
    return namespace(groups).minimum(groups, n_tables - 1).astype(np.int32)


class Line(NamedTuple):
    offset: Float[Array, "position 1"]
    slope: Float[Array, "position 1"]


class Shifts(NamedTuple):
    """An observation is origin + unit * (offset + slope * error). With ties, the bracket is rounded."""

    offset: Float[Array, "... group"]
    slope: Float[Array, "... group"]
    origin: Float[Array, "..."]
    unit: Float[Array, "..."]
    is_coarse: Bool[Array, "..."]  # whether coarse keys confuse few enough pairs

    def keys(self, errors: Array, groups: Array, kind: KeyKind) -> Array:
        return self.keys_of(self._standard(errors, groups, kind == "tied"), kind)

    def keys_of(self, standard: Float[Array, "*shape"], kind: KeyKind) -> Int[Array, "*shape"]:
        return (coarse_keys if kind == "coarse" else fine_keys)(standard, len(self.offset))

    def of_positions(self, groups: Int[Array, "position 1"]) -> Line:
        """Padding, whose group is k, is given the last group's."""
        own = namespace(groups).minimum(groups, len(self.offset) - 1)
        return Line(xla.take_rows(self.offset, own), xla.take_rows(self.slope, own))

    def padded(self, n_designs: int, n_groups: int) -> Shifts:
        """Those of several designs, with more designs and more groups, which are never drawn from."""

        def pad(array: Array) -> np.ndarray:
            larger = np.zeros((n_designs, n_groups)[: array.ndim], array.dtype)
            larger[tuple(map(slice, array.shape))] = array
            return larger

        return Shifts._make(map(pad, self))

    def values(self, errors: Array, groups: Array, tied: bool) -> Array:
        return self.origin + self.unit * self._standard(errors, groups, tied)

    def keep_their_digits(self) -> bool:
        """Whether `values` do. Keys are centred, and so are not affected."""
        return bool(abs(self.origin) <= _MOST_SPREADS * self.unit * np.median(self.slope))

    def _standard(self, errors: Array, groups: Array, tied: bool) -> Array:
        offset, slope = self.of_positions(groups)
        standard = offset + slope * errors
        return (standard + np.float32(0.5)) // 1 if tied else standard


class Outcomes(NamedTuple):
    """What each [group, atom] comes to, ranked on the host so that ties between groups are exact."""

    ranks: Int[Array, "... group atom"]
    outcomes: Float[Array, "... group atom"]

    def keys(self, errors: Array, groups: Array, kind: KeyKind) -> Array:
        return self.ranks[groups, errors]

    def values(self, errors: Array, groups: Array, tied: bool) -> Array:
        return self.outcomes[groups, errors]

    def keep_their_digits(self) -> bool:
        return bool(abs(np.median(self.outcomes)) <= _MOST_SPREADS * np.ptp(self.outcomes))


class Population(NamedTuple):
    """A design as a kernel sees it."""

    sizes: Float[Array, "group 1"]
    errors: Quantiles | Atoms
    observations: Shifts | Outcomes
    cells: Int[np.ndarray, "block group"] | None = None  # for the host; a kernel has them among its constants
    # For some groups of a larger design: the random words that their observations have there.
    inherited: Sequences | None = None

    @classmethod
    def of(cls, design: Design) -> Population:
        cells = np.array([design.sizes], dtype=np.int64) if design.blocks is None else whole_cells(design)
        sizes = cells.sum(axis=0).astype(np.float32)[:, None]
        tables = error_table(design.distribution), observation_table(design)
        return cls(sizes, *tables, cells if len(cells) > 1 else None)

    @classmethod
    def within(cls, whole: Design, groups: list[int], stream: int) -> Population:
        """Some groups of a design. An observation is the same whichever other groups are chosen with it."""
        cells = whole_cells(whole)
        owners = np.repeat(np.tile(np.arange(whole.n_groups), len(cells)), cells.ravel())
        totals = cells[:, groups].sum(axis=1)
        is_used = np.arange(max(2, totals.max())) < totals[totals > 0, None]
        chosen = np.zeros(padded_rows(max(is_used.size, MOST_DIMENSIONS)), np.uint32)
        chosen[np.flatnonzero(is_used)] = np.flatnonzero(np.isin(owners, groups))
        longest = sequences_for(stream, MOST_DIMENSIONS, MOST_DIMENSIONS)
        assert longest is not None
        # Where the dimensions run out they are used again. With shifts of its own each draw is still random.
        shifts = words_on_host(stream, np.arange(N_FOLDS), len(owners))
        sequences = Sequences(longest.directions[chosen % MOST_DIMENSIONS], shifts[chosen], chosen)
        return cls.of(of_groups(whole, groups))._replace(inherited=sequences)

    def margins(self, rows: int | None = None) -> Margins:
        """Those of a draw without ties."""
        return margins_of_cells(
            (self.sizes.T.astype(int) if self.cells is None else self.cells).tolist(), rows=rows
        )

    def draw_errors(
        self, map_words: Callable[[Callable[[Array], Array]], Array], groups: Int[Array, "position 1"]
    ) -> Real[Array, "position lane"]:
        """`map_words(f)` must give an elementwise f of a random word for each position and lane."""
        (tables,) = self.errors
        if len(tables) == 1:
            # A word can then become an error in the loop that generates it.
            return map_words(self.errors.draw)
        return self.errors.draw(map_words(lambda words: words), groups)

    def keys(
        self, errors: Real[Array, "position lane"], groups: Int[Array, "position 1"], kind: KeyKind
    ) -> Int[Array, "position lane"]:
        """Integers in the order of the observations."""
        return self.observations.keys(errors, groups, kind)

    def sequences(self, stream: int, rows: int) -> Sequences | None:
        """Those of the stream, for a kernel with so many rows. Each block has a stretch of the dimensions."""
        if self.inherited is not None:
            return Sequences._make(x[: rows if self.cells is None else None] for x in self.inherited)
        if self.cells is None:
            return sequences_for(stream, int(self.sizes.sum()), rows)
        return sequences_for(stream, len(self.cells) * self.block_rows, MOST_DIMENSIONS)

    @property
    def block_rows(self) -> int:
        assert self.cells is not None
        return max(2, int(self.cells.sum(axis=1).max()))

    def key_kind(self, *, tied: bool) -> KeyKind:
        is_coarse = isinstance(self.observations, Shifts) and self.observations.is_coarse
        return "tied" if tied else "coarse" if is_coarse else "fine"


_shift_tables = Memory[Shifts | Outcomes](4096)


def has_ties(design: Design) -> bool:
    return design.resolution is not None or not design.distribution.continuous


class OutcomeChances(NamedTuple):
    values: Float[np.ndarray, " outcome"]  # rising
    chances: Float[np.ndarray, "group outcome"]


def outcome_chances(design: Design) -> OutcomeChances | None:
    """The distinct values that a design with discrete errors can give, and each group's chances of them."""
    if design.distribution.continuous:
        return None
    supports = [atoms for member in design.distributions if (atoms := member.atoms()) is not None]
    groups = np.repeat(np.arange(design.n_groups), [len(support.values) for support in supports])
    errors, chances = (np.concatenate(parts) for parts in zip(*supports))
    locations, scales = (np.array(x, dtype=np.float64)[groups] for x in (design.locations, design.scales))
    ranks, values = rank_outcomes(locations, scales * errors, design.resolution)
    _, first, outcome = np.unique(ranks, return_index=True, return_inverse=True)
    table = np.zeros((design.n_groups, len(first)))
    np.add.at(table, (groups, outcome), chances)
    return OutcomeChances(values[first], table / table.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=64)
def error_table(distribution: Distribution) -> Quantiles | Atoms:
    if distribution.continuous:
        return Quantiles(np.concatenate([_tabulated(member).table.knots for member in distribution.members]))
    return _atom_tables(distribution)[0]


def observation_table(design: Design) -> Shifts | Outcomes:
    if not design.distribution.continuous:
        return _observation_table(design)
    # A paper's grid repeats each pattern for many sizes, which matter only in whether they are large.
    is_small = sum(design.sizes) <= _MOST_COARSE_TOTAL
    key = design.distribution, design.locations, design.scales, design.resolution, is_small
    return _shift_tables.get(key) or _shift_tables.keep(key, _observation_table(design))


def _observation_table(design: Design) -> Shifts | Outcomes:
    locations, scales = (np.array(x, dtype=np.float64) for x in (design.locations, design.scales))
    if not design.distribution.continuous:
        return _outcomes(design, locations[:, None], scales[:, None] * _atom_tables(design.distribution)[1])
    members = [_tabulated(member) for member in design.distribution.members]
    centre, spread = np.array([(member.centre, member.spread) for member in members]).T
    # Only differences between groups matter, so spend float32's digits where the middle group lies.
    offset, slope = locations + scales * centre, scales * spread
    origin, unit = np.sort(offset)[len(offset) // 2], design.resolution or np.median(slope)
    if design.resolution is not None:
        origin = np.rint(origin / unit) * unit
    with np.errstate(over="ignore"):
        numbers = map(np.asarray, ((offset - origin) / unit, slope / unit, origin, unit))
        exact = Shifts._make([*numbers, np.array(False)])
        shifts = Shifts._make([*(x.astype(np.float32) for x in exact[:-1]), exact.is_coarse])
    return _with_usable_keys(design, exact, shifts)


@functools.lru_cache(maxsize=64)
def _atom_tables(distribution: Distribution) -> tuple[Atoms, Float[np.ndarray, "table atom"]]:
    """The tables, and the value of each atom."""
    supports = [atoms for member in distribution.members if (atoms := member.atoms()) is not None]
    length = max(_FEW_ATOMS, *(2 ** (len(support.values) - 1).bit_length() for support in supports))

    def padded(rows: list[np.ndarray]) -> np.ndarray:
        return np.stack([np.pad(row, (0, length - len(row)), mode="edge") for row in rows])

    cumulative = padded([np.cumsum(chances) / np.sum(chances) for _, chances in supports])
    last_words = np.rint(cumulative * 2**32).clip(1) - 1
    return Atoms(last_words.astype(np.uint32)), padded([support.values for support in supports])


class _Standardised(NamedTuple):
    """A continuous error is centre + spread * (a draw from the table)."""

    table: Quantiles
    centre: float
    spread: float


@functools.lru_cache(maxsize=128)
def _tabulated(distribution: Distribution) -> _Standardised:
    knots = ((_FIRST_KNOT + np.arange(_KNOTS, dtype=np.int32)) << _DROPPED_BITS).view(np.float32)
    tails = np.array(distribution.tail_quantiles(knots.astype(np.float64) / 2**32), dtype=np.float64)
    median, spread = tails[0, -1], np.diff(tails[:, -1 - 2**_KNOT_BITS])[0]
    if np.isnan(tails).any() or not 0 < spread < np.inf:
        raise ValueError(
            f"The quantiles of the distribution {distribution} are not usable. Check its parameters."
        )
    # A skewed distribution may pile up at zero, where floats are finest, so move only one that lies far off.
    centre = median if abs(median) > 4 * spread else 0.0
    levels = ((tails - centre) / spread).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    rises = np.diff(levels, axis=1, append=levels[:, -1:])
    return _Standardised(Quantiles((levels + 1j * rises).astype(np.complex64).reshape(1, -1)), centre, spread)


def _outcomes(design: Design, locations: np.ndarray, errors: np.ndarray) -> Outcomes:
    if errors.size >= 2 ** (31 - label_bits(len(locations))):
        raise ValueError(f"The distribution {design.distribution} has too many distinct values to simulate.")
    ranks, values = rank_outcomes(
        np.broadcast_to(locations, errors.shape).ravel(), errors.ravel(), design.resolution
    )
    return Outcomes(ranks.reshape(errors.shape), values.reshape(errors.shape).astype(np.float32))


def _with_usable_keys(design: Design, exact: Shifts, shifts: Shifts) -> Shifts:
    """The shifts, with coarse keys if those will do. A design for which even float32 will not is refused."""
    groups, tied = np.arange(design.n_groups)[:, None], design.resolution is not None
    errors = _even_errors(design.distribution, design.n_groups)

    def share_tied(keys: Array) -> float:
        pooled, within = np.sort(keys, axis=None)[None], np.sort(keys, axis=1)
        return (_equal_pairs(pooled) - _equal_pairs(within)) / keys.size**2

    with np.errstate(over="ignore", invalid="ignore"):
        meant = share_tied(exact._standard(errors, groups, tied)) if tied else 0
        is_usable = np.isfinite([shifts.offset, shifts.slope]).all()
        stays_finite = max(np.abs(shifts.offset).max(), shifts.slope.max()) < 1e6
        may_be_coarse = stays_finite and not tied and sum(design.sizes) <= _MOST_COARSE_TOTAL
        if may_be_coarse and share_tied(shifts.keys(errors, groups, "coarse")) <= _MOST_CONFUSED:
            return shifts._replace(is_coarse=np.array(True))
        if (
            not is_usable
            or share_tied(shifts.keys(errors, groups, "tied" if tied else "fine")) - meant > _MOST_CONFUSED
        ):
            raise ValueError(
                f"Simulation runs in float32, which cannot tell apart the observations of {design}. "
                "Its locations lie over a thousand error spreads apart, or its errors pile up at one value. "
                "Change that, or set `resolution`."
            )
    return shifts


@functools.lru_cache(maxsize=64)
def _even_errors(distribution: Distribution, n_groups: int) -> Float[Array, "group error"]:
    """An even spread of errors, different in each group."""
    golden = np.arange(1, 1 + 256 * n_groups).reshape(n_groups, -1) * (5**0.5 - 1) / 2
    words = (golden % 1 * 2**32).astype(np.uint32)
    return error_table(distribution).draw(words, np.arange(n_groups)[:, None])


def _equal_pairs(ordered: Real[np.ndarray, "row position"]) -> int:
    """The ordered pairs of equal entries within the sorted rows, each entry with itself included."""
    opens = np.ones(ordered.size + 1, dtype=bool)
    opens[:-1].reshape(ordered.shape)[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    return int((np.diff(np.flatnonzero(opens)) ** 2).sum())
