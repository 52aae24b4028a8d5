"""What the runs of a study say: intervals, comparisons, risk and verdicts."""
