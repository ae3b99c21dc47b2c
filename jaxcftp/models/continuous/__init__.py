"""Laws on the real numbers, sampled with the layered couplers of Wilson (2000)."""
