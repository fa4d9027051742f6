"""Shipped specifications, campaigns and bundles, and the benchmarks."""
