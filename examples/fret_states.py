"""
FRET states from a camera
=========================

Find the efficiencies between which a molecule jumps, and the rates, from two intensities per frame.
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

traces, _ = sd.simulate.make_state_traces(
    30, 300, efficiency=[0.3, 0.7], rates=[[0, 1], [2, 0]], noise=0.1, random_state=0
)
hmm = sd.FRETStateHMM(min_gain=0.02).fit(traces)
print(hmm.summary().round(3).T.to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.efficiency_histogram(hmm, traces, ax=left)
sd.plot.efficiency_trace(hmm, traces, ax=right)
plt.show()
