"""The linear algebra of a problem. Methods reach it only through `solver.Solver`."""
