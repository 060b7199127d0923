"""Models that are drawn or generated, and judges of them in dense mathematics."""
