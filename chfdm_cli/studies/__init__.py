"""The experiments: what a batch computes, and how batches reduce to an answer."""
