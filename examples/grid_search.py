"""
A search over a pipeline
========================

Choose a bin size by the score of held-out tracks.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skdiffusion as sd

tracks, _ = sd.simulate.make_tracks(
    150, 61, diffusion=[0.02, 0.5], rates=[[0, 1], [1, 0]], dt=0.032, random_state=0
)

pipeline = make_pipeline(sd.Increments(), sd.TrackBinner(), sd.PEMv2(2, n_lags=2, random_state=0))
search = GridSearchCV(pipeline, {"trackbinner__bin_size": [3, 6, 15, 30]}, cv=3).fit(tracks)
for parameters, score in zip(
    search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True
):
    print(parameters, f"{score:.2f} per track")
print("Best:", search.best_params_)

plt.plot(
    search.cv_results_["param_trackbinner__bin_size"], search.cv_results_["mean_test_score"], "o-"
)
plt.xlabel("bin size (steps)")
plt.ylabel("held-out log density per track")
plt.show()
