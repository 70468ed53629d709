"""
Binding and unbinding
=====================

Two states and their rates, after Das, Cairo and Coombs, PLoS Comput. Biol. 5, e1000556 (2009).
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

tracks, truth = sd.simulate.make_tracks(
    1000,
    30,
    diffusion=[0.02, 0.5],
    rates=[[0, 2.5], [2.5, 0]],
    localization_error=0.03,
    dt=0.02,
    random_state=0,
)

plain = sd.TwoStateHMM(blur=0, localization_error=0).fit(tracks)
print("The paper's model, without blur or localisation error: D =", plain.diffusion_.round(3))

hmm = sd.TwoStateHMM().fit(tracks)
print("With both fitted: D =", hmm.diffusion_.round(3), "(truth: 0.02 and 0.5 µm²/s)")
print(f"k_on = {hmm.k_on_:.2f} ± {hmm.k_on_stderr_:.2f} /s")
print(f"k_off = {hmm.k_off_:.2f} ± {hmm.k_off_stderr_:.2f} /s")
states = hmm.predict(tracks)
print(f"{(states.values == truth.states.values).mean():.0%} of steps are right.")

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
sd.plot.barcode(tracks, states, max_tracks=25, ax=axes[0])
sd.plot.diffusion_distribution(hmm, tracks, ax=axes[1])
sd.plot.jump_lengths(tracks, hmm, ax=axes[2])
plt.show()
