"""
When did the motion change?
===========================

Cut long tracks into segments, each with its own D and α, as in the second AnDi challenge.
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

tracks, truth = sd.simulate.make_tracks(
    60,
    150,
    diffusion=[0.02, 1.0],
    alpha=[0.5, 1.2],
    diffusion_spread=0.3,
    alpha_spread=0.1,
    rates=[[0, 1], [1.5, 0]],
    localization_error=0.02,
    dt=0.02,
    random_state=0,
)

hmm = sd.AnomalousHMM(2).fit(tracks)
print("α =", hmm.alpha_.round(2), "(truth: 0.5 and 1.2)")
states = hmm.predict(tracks)
print(f"{sd.metrics.step_accuracy(truth.states, states):.0%} of steps are right.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.barcode(tracks, states, max_tracks=25, ax=left)
sd.plot.segments(hmm.estimate_segments(tracks), ax=right)
plt.show()
