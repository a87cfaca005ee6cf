"""When to plan, and the threads that solve."""
