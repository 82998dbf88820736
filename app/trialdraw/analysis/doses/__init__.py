"""The mathematics of dose finding. Doses run along the last axis, lowest first, and are counted from 0."""
