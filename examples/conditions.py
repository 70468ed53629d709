"""
Did the treatment change anything?
==================================

Compare the bound fraction between two conditions. Cells count as the evidence, not tracks.
"""

import matplotlib.pyplot as plt
import numpy as np

import skdiffusion as sd

random = np.random.RandomState(0)


def cells(mean_bound_fraction):
    return [
        sd.simulate.make_tracks(
            400,
            (3, 12),
            diffusion=[0.01, 3.0],
            weights=[bound, 1 - bound],
            localization_error=0.03,
            dt=0.01,
            random_state=random,
        )[0]
        for bound in random.normal(mean_bound_fraction, 0.05, size=6)
    ]


result = sd.compare_conditions({"control": cells(0.6), "drug": cells(0.4)})
print(result.tests[["quantity", "difference", "lower", "upper", "adjusted_pvalue"]].to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.conditions(result, ax=left)
sd.plot.conditions(result, "spectrum", ax=right)
plt.show()
