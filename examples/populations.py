"""
How many populations?
=====================

Three, as in Fig. 2 of Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021).
"""

import matplotlib.pyplot as plt

import skdiffusion as sd

tracks, truth = sd.simulate.make_tracks(
    1000,
    (4, 101),
    diffusion=[0.05, 0.5, 5.0],
    localization_error=[0.5, 1.0, 0.7],
    weights=[0.3, 0.4, 0.3],
    random_state=0,
)

single = sd.DiffusionMLE().fit(tracks)
print(f"One population: p = {single.goodness_of_fit(tracks).pvalue:.2g}")

mixture = sd.DiffusionMixtureEM(criterion="kuiper", random_state=0).fit(tracks)
print(f"{mixture.n_components_} populations: p = {mixture.goodness_of_fit(tracks).pvalue:.2g}")
print(mixture.summary().round(3).T.to_string())
print(f"{(mixture.predict(tracks) == truth.labels).mean():.0%} of tracks are labelled correctly.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.plot.diffusion_distribution(mixture, tracks, ax=left)
sd.plot.quality_factors(mixture, tracks, ax=right)
plt.show()
