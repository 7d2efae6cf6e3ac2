"""The benchmarks. Each part measures its figures beside their peers and targets."""
