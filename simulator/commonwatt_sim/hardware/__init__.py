"""A battery and meters that differ from the planner's model. They know no transport or clock."""
