"""From all agents' curves and one budget to the links that are upgraded."""
