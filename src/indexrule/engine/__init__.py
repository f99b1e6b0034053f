"""State elimination, dense and sparse. It knows arrays and nothing else."""
