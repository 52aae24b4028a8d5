"""Where batches are played: here, in worker processes or on a cluster."""
