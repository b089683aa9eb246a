"""The cells of any format, converted to the types that the planner takes."""
