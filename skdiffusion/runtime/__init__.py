"""Where sums run: chunks of tracks, threads, Dask workers and progress bars."""
