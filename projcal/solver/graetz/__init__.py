"""The closed form of Graetz, arXiv:1808.03337, on plain arrays."""
