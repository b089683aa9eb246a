"""What is to be planned: the agents' rows, the terms of the plan, and the checks on both."""
