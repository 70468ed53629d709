"""
Counting states
===============

A gamma mixture of averaged steps, after Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099 (2018).
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

import skdiffusion as sd

tracks, _ = sd.simulate.make_tracks(
    500, 31, diffusion=[1, 4], transmat=[[0.95, 0.05], [0.05, 0.95]], blur=0, random_state=0
)

pipeline = make_pipeline(
    sd.Increments(), sd.FrameAverager(half_width=2), sd.GammaMixtureHMM(random_state=0)
).fit(tracks)
print(pipeline[-1].selection_[["n_components", "bic"]].round(1).to_string(index=False))
print(pipeline[-1].summary().round(3).T.to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.selection(pipeline[-1], ax=left)
sd.plot.barcode(tracks, pipeline.predict(tracks), max_tracks=25, ax=right)
plt.show()
