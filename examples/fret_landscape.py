"""
A free-energy profile from photons
==================================

Three wells from donor and acceptor photons, after Wu and Noé, Phys. Rev. E 83, 036705 (2011).
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

photons, _ = sd.simulate.make_photon_traces(10, 40_000, random_state=0)
fit = sd.FRETDiffusionGibbs(method="map", initial="stationary").fit(photons)
print(fit.summary().round(2).T.to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.potential(fit, ax=left)
sd.plot.fret_path(fit, photons, ax=right)
plt.show()
