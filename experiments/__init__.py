"""Reproductions of the papers, and the benchmarks. They are not part of the package."""
