"""
A classifier of tracks
======================

Teach a random forest, on simulated tracks, to tell kinds of motion apart.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import ConfusionMatrixDisplay, classification_report
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

import skdiffusion as sd

tracks, truth = sd.simulate.make_tracks(
    600,
    (30, 80),
    diffusion=0.3,
    confinement=[np.inf, 0.4, np.inf],
    alpha=[1, 1, 1.5],
    localization_error=0.02,
    dt=0.032,
    random_state=0,
)
kinds = np.array(["free", "confined", "superdiffusive"])[truth.labels]
train, test, train_kinds, test_kinds = train_test_split(tracks, kinds, random_state=0)

forest = make_pipeline(sd.TrackFeatures(), RandomForestClassifier(random_state=0))
forest.fit(train, train_kinds)
print(classification_report(test_kinds, forest.predict(test)))
names = forest[0].get_feature_names_out()
print("Most important features:", names[forest[-1].feature_importances_.argsort()[::-1][:3]])

figure, ax = plt.subplots(layout="constrained")
ConfusionMatrixDisplay.from_predictions(test_kinds, forest.predict(test), cmap="Blues", ax=ax)
plt.show()
