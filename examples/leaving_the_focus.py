"""
Molecules that leave the focus
==============================

Fast molecules leave a thin focal slab sooner, so bound ones seem too many unless that is modelled.
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

tracks, _ = sd.simulate.make_tracks(
    8000,
    15,
    diffusion=[0.01, 6.0],
    weights=[0.4, 0.6],
    focal_depth=0.7,
    localization_error=0.03,
    dt=0.01,
    random_state=0,
)

figure, ax = plt.subplots(layout="constrained")
for label, depth in {"as seen": None, "corrected": 0.7}.items():
    spectrum = sd.DiffusionSpectrum(focal_depth=depth).fit(tracks)
    print(f"Bound fraction {label}: {spectrum.fraction_below(0.3):.2f} (truth: 0.40)")
    sd.plot.spectrum(spectrum, label=label, ax=ax)
plt.show()
