"""Camera traces of a molecule with two states, whose dyes bleach at known times."""

import numpy as np

SUBSTEPS = 10


def camera_trace(
    random,
    n_frames=400,
    efficiencies=(0.3, 0.7),
    noise=0.07,
    donor_life=np.inf,
    acceptor_life=np.inf,
    leakage=0.0,
    dwell=12.0,
):
    """Return donor, acceptor and direct acceptor, and each frame's state. Times are in frames."""
    times = (np.arange(n_frames * SUBSTEPS) + 0.5) / SUBSTEPS
    switches = np.cumsum(random.random(len(times)) < 1 / (dwell * SUBSTEPS))
    states = (switches + random.integers(2)) % 2
    has_donor, has_acceptor = times < donor_life, times < acceptor_life
    efficiency = np.where(has_acceptor, np.array(efficiencies)[states], leakage)
    light = np.column_stack([(1 - efficiency) * has_donor, efficiency * has_donor, has_acceptor])
    frames = light.reshape(n_frames, SUBSTEPS, 3).mean(axis=1)
    return 1000 * random.normal(frames, noise), states[SUBSTEPS // 2 :: SUBSTEPS]
