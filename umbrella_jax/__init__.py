"""Rank tests for ordered groups whose response rises and then falls, and for location and scale.

    import umbrella_jax as uj

    growth = {0: [4.1, 3.8, 4.6], 1: [6.1, 5.6, 6.8], 10: [4.8, 5.1, 4.2]}
    print(uj.homogeneity_test(growth))

Each name below has its own help, such as `help(uj.power)`. A `peak` is a group's label on data, and its
position, counted from 0, in a design.

Analyse data:
    homogeneity_test     Do the groups differ? Start here.
    locate_peak          Does the response both rise and fall, and where is its peak?
    pairwise             Which groups differ, and by how much?
    effective_dose       Which is the lowest dose with an effect (the LOEC)?
    screen               One test on each row of a matrix, such as genes.
    isotonic_cdfs        The groups' distribution functions, in umbrella order.
    null_distribution    Critical values and tail probabilities.
    plots                Figures of data and results.

Plan a study, by simulation:
    Design               Sizes, effects and errors: what the functions below take.
    power                A table of designs by tests. `read_power` reads a saved one.
    sample_size          How many observations give this power?
    detectable_effect    How large an effect has this power?
    Calibrated           A test with its own level, side or method in a table.
    EffectiveDose        The power of `effective_dose`.

Plan a study, by theory:
    asymptotic_power     Power at once, and differentiable.
    optimal_allocation   How to divide the observations among the groups.
    are, are_bounds, efficacy, best_subsamples    Pitman efficiency.

Statistics, for the functions that test or plan:
    an umbrella          ChenWolfe (the default), MackWolfe, HettmanspergerNorton, Shan, LinearRank,
                         Brion, GoyalKumar, Zhang
    with unequal spreads BrunnerMunzel
    a trend              Jonckheere
    a turn               Downturn
    any difference       KruskalWallis, VanDerWaerden, AnovaF
    spread               AnsariBradley, Mood, Klotz, and LocationScale for location too
    of your own          WeightedPairs, MaxContrast, CustomStatistic, MaxOf; each is a Statistic

Errors of a design, besides names such as "cauchy" and SciPy's distributions:
    StudentT, ContaminatedNormal, LogF, Ordinal, Empirical, LogDensity

Results, which print a report and offer `to_dict()`:
    HomogeneityResult, PeakResult, PairwiseResult, EffectiveDoseResult, GroupSummary, ScreenResult,
    IsotonicCDFs, NullDistribution, PowerResult, SampleSizeResult, DetectableEffectResult

For spreadsheets and study files there is a command: `umbrella-jax --help`.
"""

import lazy_loader

__version__ = "0.3.0"

# `__init__.pyi` lists the names. Each is imported on first use, so the command's help need not wait for JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `from umbrella_jax import *` must work without matplotlib.
__all__ = [name for name in _names if name != "plots"]
