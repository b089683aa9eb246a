"""The output tables and their columns, and the totals of the summary."""
