"""Central randomization for clinical trials."""
