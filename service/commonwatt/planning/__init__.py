"""One Problem, two solvers. They know ladders and a battery, and nothing of any market."""
