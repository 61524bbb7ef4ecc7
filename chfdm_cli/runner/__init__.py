"""Maps a study's batches over threads or Dask, with checkpoints. It knows no mathematics."""
