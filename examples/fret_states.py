"""
FRET states or a landscape?
===========================

Does a molecule jump between FRET states, or diffuse in a free-energy profile? Both models are
fitted to half of a camera's traces and scored on the other half. These molecules jump.
"""

import warnings

import matplotlib.pyplot as plt

import skdiffusion as sd

traces, _ = sd.simulate.make_state_traces(
    20, 200, efficiency=[0.3, 0.7], rates=[[0, 1], [2, 0]], noise=0.1, random_state=0
)
models = {
    "states": sd.FRETStateHMM(min_gain=0.02),
    "landscape": sd.FRETDiffusionGibbs(method="map", initial="stationary"),
}
# The landscape's fit warns that it does not suit these data. The scores show the same.
with warnings.catch_warnings(action="ignore", category=sd.ModelWarning):
    scores = sd.compare_models(traces, models)
print(scores[["score", "behind", "behind_stderr", "preferred"]].round(2).to_string(), "\n")

hmm = models["states"].fit(traces)
print(hmm.summary().round(3).T.to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.efficiency_histogram(hmm, traces, ax=left)
sd.plot.efficiency_trace(hmm, traces, ax=right)
plt.show()
