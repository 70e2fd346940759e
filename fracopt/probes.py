"""Random vectors that must be generic, and the same in every call."""

import numpy as np

# Not a seed that people choose: with their seed, a probe would be a row of their own data.
_SEED = 0x9E37_79B9_7F4A


def probe_rng() -> np.random.Generator:
    return np.random.default_rng(_SEED)
