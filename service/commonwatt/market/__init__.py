"""Market rules: ladders for the planner, and money for what really flowed."""
