"""
Points at uneven times
======================

MINFLUX gives points on no grid of frames. Their times are kept, and the likelihood stays exact.
"""

import matplotlib.pyplot as plt
import numpy as np

import skdiffusion as sd

times = np.random.default_rng(0).lognormal(-7, 0.7, (200, 50)).cumsum(axis=1)  # in seconds
plan = sd.Trajectories(np.zeros((200, 50, 2)), times=times)
tracks, _ = sd.simulate.make_tracks(
    like=plan, diffusion=0.5, localization_error=0.01, random_state=0
)

fit = sd.DiffusionMLE().fit(tracks)
print(f"D = {fit.diffusion_:.3f} ± {fit.diffusion_stderr_:.3f} µm²/s (truth: 0.5)")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.hist(1000 * np.diff(times).ravel(), bins=50, range=(0, 6), color="0.7")
left.set(xlabel="time between points (ms)", ylabel="steps")
sd.plot.msd(tracks, fit, ax=right)
plt.show()
