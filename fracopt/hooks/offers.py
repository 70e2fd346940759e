"""Turn what plugins offer into selectors, a prox, starts and bounds that are checked on use."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fracopt.errors import suggestion
from fracopt.hooks.manager import Plugin, Plugins, name_of
from fracopt.hooks.views import Models, View, call_in_time
from fracopt.model import State, geometry_of
from fracopt.oracles.geometry import Geometry
from fracopt.prove.bound import Bound
from fracopt.tolerances import OPTIMALITY_GAP, TINY

_MOST_PROPOSALS = 1000


def checked_vector(plugin: Plugin, what: str, given: Any, n: int) -> np.ndarray:
    try:
        vector = np.asarray(given)
    except ValueError:  # a ragged list
        vector = np.asarray(None)
    if vector.dtype.kind not in "biuf":
        raise plugin.fault(f"gave {type(given).__name__} as {what}, not a vector of real numbers.")
    if vector.shape != (n,):
        raise plugin.fault(f"gave {what} of shape {vector.shape}, but the model needs ({n},).")
    if not np.isfinite(vector).all():
        raise plugin.fault(f"gave {what} that is not finite: it holds NaN or infinity.")
    return vector.astype(float, copy=False)


def _offers(
    plugins: Plugins, hook: str, models: Models, prefers_scaled: bool = False
) -> Iterator[tuple[View, Any]]:
    """Each answer that is not None. A plugin is asked only when its answer is wanted."""
    for plugin, call in plugins.calls(hook):
        view = models.view(plugin, prefers_scaled)
        if (answer := view.call(hook, functools.partial(call, model=view.model))) is not None:
            yield view, answer


def _until_one_of_ours(offers: Iterator[tuple[View, Any]]) -> Iterator[tuple[View, Any]]:
    """Every offer of the user's plugins, then the most specific of fracopt's own."""
    for view, offer in offers:
        yield view, offer
        if view.plugin.ours:
            return


@dataclass(frozen=True)
class Selector:
    name: str
    view: View
    function: Callable[[State], Any]

    def __call__(self, state: State) -> Iterator[np.ndarray]:
        """The nonzero vectors that it proposes, however it chose to return them."""
        what = f"the selector {self.name!r}"
        given = self.view.call(what, self.function, self.view.state(state))
        if isinstance(given, np.ndarray):
            several = given.ndim == 2 and given.shape[1] == state.model.n
        elif isinstance(given, (list, tuple)):
            several = not given or not np.isscalar(given[0])
        else:
            several = isinstance(given, Iterator)
        remaining = iter(given if several else [given])
        for _ in range(_MOST_PROPOSALS):
            w = self.view.call(what, next, remaining, None)
            if w is None:
                return
            w = checked_vector(self.view.plugin, f"a w from {what}", w, state.model.n)
            if TINY < np.abs(w).max() < 1 / TINY:
                yield self.view.slope(w)


def named_selectors(view: View, offer: Any) -> list[Selector]:
    plugin = view.plugin
    if not isinstance(offer, Mapping):
        offer = {getattr(offer, "name", plugin.name): offer}
    if not all(callable(function) for function in offer.values()):
        raise plugin.fault("must return a function, a dict of them or None from fracopt_selector.")
    return [Selector(str(name), view, function) for name, function in offer.items()]


def choose_selectors(
    plugins: Plugins, models: Models, wanted: Any, several: bool
) -> tuple[str | None, list[Selector]]:
    """The name to report, and the selectors. With `several`, a plugin's whole offer is used."""
    if callable(wanted):
        name = name_of(wanted)
        return name, [Selector(name, models.view(Plugin(name)), wanted)]
    offers = _offers(plugins, "fracopt_selector", models)
    groups = [
        (view.plugin, selectors)
        for view, offer in (_until_one_of_ours(offers) if wanted is None else offers)
        if (selectors := named_selectors(view, offer))
    ]
    if wanted is None:
        if not groups:
            return None, []
        plugin, first = groups[0]
        if not several:
            return first[0].name, first[:1]
        every = [selector for _, selectors in groups for selector in selectors]
        return plugin.name if len(first) > 1 else first[0].name, every
    named: dict[str, list[Selector]] = {}
    for plugin, selectors in reversed(groups):
        named |= {plugin.name: selectors} | {selector.name: [selector] for selector in selectors}
    if wanted not in named:
        raise ValueError(f"No selector {wanted!r} fits this model. {suggestion(wanted, named)}")
    return wanted, named[wanted]


@dataclass(frozen=True)
class FastProx:
    """It holds no model: the model holds it, and a cycle would keep a large one in memory."""

    plugin: Plugin
    function: Callable[[np.ndarray, float], Any]
    geometry: Geometry

    @property
    def name(self) -> str:
        return str(getattr(self.function, "name", self.plugin.name))

    def __call__(self, z: np.ndarray, step: float) -> np.ndarray:
        x = call_in_time(self.plugin, self.geometry, "its prox", self.function, z.copy(), step)
        return checked_vector(self.plugin, "a prox", x, len(z))

    def reset(self) -> None:
        if hasattr(self.function, "reset"):
            self.plugin.call("its prox", self.function.reset)


def choose_prox(plugins: Plugins, models: Models, skip_ours: bool = False) -> FastProx | None:
    for view, offer in _offers(plugins, "fracopt_prox", models):
        if not callable(offer):
            raise view.plugin.fault("must return a function or None from fracopt_prox.")
        skipped = view.plugin.ours and skip_ours
        return None if skipped else FastProx(view.plugin, offer, geometry_of(view.model))
    return None


Start = tuple[str, Callable[[np.random.Generator], np.ndarray | None]]


def listed_starts(view: View, offer: Any) -> list[Start]:
    """Each start's plugin, and a function that makes it for the search."""
    plugin, n = view.plugin, view.model.n

    def make(start: Any, rng: np.random.Generator) -> np.ndarray | None:
        start = view.call("a start", start, rng) if callable(start) else start
        return None if start is None else view.point(checked_vector(plugin, "a start", start, n))

    if not isinstance(offer, Iterable):
        raise plugin.fault("must return a list or None from fracopt_starts.")
    listed = plugin.call("fracopt_starts", list, itertools.islice(offer, _MOST_PROPOSALS))
    return [(plugin.name, functools.partial(make, start)) for start in listed]


def choose_starts(plugins: Plugins, models: Models, built_in: bool) -> list[Start]:
    every = _until_one_of_ours(_offers(plugins, "fracopt_starts", models, prefers_scaled=True))
    offers = (each for each in every if built_in or not each[0].plugin.built_in)
    return [start for view, offer in offers for start in listed_starts(view, offer)]


def require_valid(plugin: Plugin, bound: float, ratio: float) -> None:
    if bound > ratio * (1 + 10 * OPTIMALITY_GAP):
        raise plugin.fault(
            f"gave the lower bound {bound:.9g}, but a feasible point has the ratio {ratio:.9g}."
        )


def checked_bound(plugin: Plugin, offer: Any, n: int) -> Bound:
    value, x = (offer.value, offer.x) if isinstance(offer, Bound) else (offer, None)
    if not isinstance(value, Real) or not float(value) < math.inf:
        raise plugin.fault(f"gave {value!r} as a bound. It must be a finite number, or None.")
    point = None if x is None else checked_vector(plugin, "a bound's point", x, n)
    return Bound(max(float(value), 0.0), point)


def choose_algorithm(plugins: Plugins, wanted: Any) -> tuple[Plugin, Callable[..., Any]]:
    if callable(wanted):
        return Plugin(name_of(wanted)), wanted
    known: list[str] = []
    for plugin, offer in plugins.offers("fracopt_algorithms"):
        if not isinstance(offer, Mapping):
            raise plugin.fault("must return a dict of generator functions from fracopt_algorithms.")
        if wanted in offer:
            return plugin, offer[wanted]
        known += offer
    raise ValueError(f"There is no algorithm {wanted!r}. {suggestion(wanted.lower(), known)}")
