"""The public estimators, one per file, and their bases."""

from skdiffusion.old_pickles import provide_old_names

provide_old_names()
