"""
Confined or free?
=================

Modes of single tracks and of pooled states, after Koo and Mochrie, Phys. Rev. E 94, 052412 (2016).
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skdiffusion as sd

tracks, truth = sd.simulate.make_tracks(
    300,
    30,
    diffusion=0.06,
    confinement=[0.15, np.inf],
    localization_error=0.02,
    dt=0.032,
    random_state=0,
)
actual = pd.Series(np.array(["confined", "normal"])[truth.labels], name="truth")

print("Each track on its own, which is too short for a sure answer:")
print(pd.crosstab(actual, sd.ModeSelectorBIC().fit_predict(tracks), colnames=["mode"]))

print("\nTracks pooled into states, and a mode for each state:")
pem = sd.PEMv2(random_state=0).fit(tracks)
modes = pem.estimate_states(tracks)["mode"].to_numpy()
print(pd.crosstab(actual, modes[pem.predict(tracks)], colnames=["mode"]))

sd.plot.msd(tracks, states=modes[pem.predict(tracks)])
plt.show()
