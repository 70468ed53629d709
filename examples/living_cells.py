"""
Molecules in living cells
=========================

Molecules of one state differ in D, and fast ones leave the focal slab sooner. A model that ignores
this gets the bound fraction wrong. ``spread`` and ``focal_depth`` account for both.
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

tracks, _ = sd.simulate.make_tracks(
    4000,
    15,
    diffusion=[0.02, 5.0],
    diffusion_spread=0.5,
    rates=[[0, 6], [4, 0]],
    focal_depth=0.7,
    bleaching_rate=10,
    localization_error=0.03,
    dt=0.01,
    random_state=0,
)

plain = sd.TwoStateHMM().fit(tracks)
hmm = sd.TwoStateHMM(spread=True, focal_depth=0.7).fit(tracks)
print(f"Bound fraction, ignoring both: {plain.stationary_[0]:.2f} (truth: 0.40)")
print(f"Modelling both: {hmm.stationary_[0]:.2f} ± {hmm.stationary_stderr_[0]:.2f}")
print(f"Median D: {hmm.diffusion_.round(3)} ± {hmm.diffusion_stderr_.round(3)} (truth: 0.02 and 5)")
print("Spread of ln D:", hmm.diffusion_spread_.round(2), "(truth: 0.5)")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, depth in {"as seen": None, "corrected for the slab": 0.7}.items():
    sd.plot.spectrum(sd.DiffusionSpectrum(focal_depth=depth).fit(tracks), label=label, ax=left)
sd.plot.jump_lengths(tracks, hmm, ax=right)
plt.show()
